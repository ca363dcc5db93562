"""The parts of PeerTube's answers that are used: its REST API, and the videos of an ActivityPub outbox."""

import re
from typing import Annotated, Any

from msgspec import Meta, Raw, Struct, field

from edged.sources.entry import Caption
from edged.sources.renditions import ListedFile, best, shorter_side

PUBLIC = 1  # a privacy
PUBLISHED = 1  # a state
THUMBNAIL_WIDTH = 280  # PeerTube's own for a list

_RESOLUTION_IN_NAME = re.compile(r"[-/](\d{1,4})(?:-fragmented)?\.\w{2,4}(?:\?|$)")

Uuid = Annotated[str, Meta(pattern=r"\A[\w-]{1,64}\Z")]


class ApiPage(Struct):
    total: Annotated[int, Meta(ge=0)]
    data: list[Raw]


class Labelled(Struct):
    id: int | str | None = None
    label: str | None = None


class Actor(Struct, rename="camel"):
    name: str = ""
    display_name: str | None = None
    url: str = ""


class Picture(Struct, rename="camel"):
    file_url: str | None = None
    url: str | None = None
    width: int | None = None


class ApiFile(Struct, rename="camel"):
    file_url: str = ""
    resolution: Labelled = field(default_factory=Labelled)
    size: int | None = None
    has_audio: bool = True

    @property
    def rendition(self) -> ListedFile:
        height = self.resolution.id if isinstance(self.resolution.id, int) else 1
        return ListedFile(self.file_url, "video/mp4" if height else "audio/mp4", height, self.size)


class ApiStream(Struct, rename="camel"):
    playlist_url: str = ""
    files: list[ApiFile] = []


class ApiVideo(Struct, rename="camel"):
    """An item of the list, or a video's details, which alone have the last four fields."""

    uuid: Uuid
    name: str
    duration: float | None = None
    views: int | None = None
    published_at: str | None = None
    updated_at: str | None = None
    description: str | None = None
    truncated_description: str | None = None
    category: Labelled | None = None
    language: Labelled | None = None
    privacy: Labelled | None = None
    account: Actor | None = None
    channel: Actor | None = None
    nsfw: bool = False
    is_live: bool = False
    is_local: bool = True
    thumbnail_path: str | None = None
    thumbnails: list[Picture] = []
    download_enabled: bool = True
    blacklisted: bool | None = None
    streaming_playlists: list[ApiStream] = []
    files: list[ApiFile] = []

    @property
    def is_public(self) -> bool:
        return (self.privacy is None or self.privacy.id == PUBLIC) and not self.blacklisted

    def media(self, max_height: int) -> tuple[str, int | None]:
        stream = next((stream for stream in self.streaming_playlists if stream.playlist_url), None)
        if not stream:
            return _file([file.rendition for file in self.files], max_height)
        split = not all(file.has_audio for file in stream.files)
        return stream.playlist_url, _stream_size([file.rendition for file in stream.files], split, max_height)


class ApiCaption(Struct, rename="camel"):
    language: Labelled
    caption_path: str | None = None
    file_url: str | None = None


class ApiPlaylist(Struct, rename="camel"):
    uuid: Uuid
    display_name: str
    updated_at: str = ""
    videos_length: int = 0
    is_local: bool = True
    video_channel: Actor | None = None

    @property
    def channel_handle(self) -> str:
        return self.video_channel.name if self.video_channel else ""


class PlaylistItem(Struct):
    position: int
    video: ApiVideo | None = None


class OutboxPage(Struct, rename="camel"):
    ordered_items: list[Raw]
    next: str | None = None


class Term(Struct):
    identifier: str | int = ""
    name: str = ""


class ActivityLink(Struct, rename="camel"):
    href: str = ""
    media_type: str = ""
    height: int | None = None
    width: int | None = None
    size: int | None = None
    tag: list["ActivityLink"] = []
    attachment: list[dict[str, Any]] = []

    @property
    def rendition(self) -> ListedFile:
        """Older sites give no width, and then only its name tells that a file is upright."""
        side = shorter_side(self.width or resolution_in_name(self.href), self.height)
        return ListedFile(self.href, "audio/mp4" if self.height == 0 else self.media_type, side, self.size)


class Subtitles(Struct):
    identifier: str
    url: str | list[ActivityLink] = ""


class ActivityVideo(Struct, rename="camel"):
    uuid: Uuid
    name: str
    url: list[ActivityLink]
    duration: str = ""
    views: int | None = None
    published: str | None = None
    updated: str | None = None
    content: str | None = None
    category: Term | None = None
    language: Term | None = None
    state: int = PUBLISHED
    sensitive: bool = False
    is_live_broadcast: bool = False
    download_enabled: bool = True
    icon: list[Picture] | Picture | None = None
    subtitle_language: list[Subtitles] = []
    attributed_to: list[dict[str, Any] | str] = []
    to: list[str] | str = "#Public"

    @property
    def is_listed(self) -> bool:
        """Whether the site's list of videos has it too."""
        return self.state == PUBLISHED and "Public" in str(self.to)

    @property
    def seconds(self) -> float | None:
        parts = re.fullmatch(r"PT(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9})(?:\.\d*)?S)?", self.duration)
        return parts and sum(int(part or 0) * unit for part, unit in zip(parts.groups(), (3600, 60, 1), strict=True))

    @property
    def channel_handle(self) -> str:
        actors = (str(actor.get("id") if isinstance(actor, dict) else actor) for actor in self.attributed_to)
        return next((actor.rpartition("/")[2] for actor in actors if "/video-channels/" in actor), "")

    @property
    def captions(self) -> tuple[Caption, ...]:
        found = []
        for track in self.subtitle_language:
            links = [ActivityLink(track.url, "text/vtt")] if isinstance(track.url, str) else track.url
            found += [Caption(track.identifier, link.href) for link in links if link.media_type == "text/vtt"]
        return tuple(found)

    def media(self, max_height: int) -> tuple[str, int | None]:
        stream = next((link for link in self.url if link.rendition.form == "manifest"), None)
        if not stream:
            return _file([link.rendition for link in self.url], max_height)
        files = [link for link in stream.tag if link.rendition.form]
        tracks = [[property.get("value") for property in file.attachment] for file in files]
        split = any("video" in kinds and "audio" not in kinds for kinds in tracks)
        return stream.href, _stream_size([file.rendition for file in files], split, max_height)


class OutboxItem(Struct):
    id: str = ""
    type: str = ""
    object: ActivityVideo | str | None = None

    @property
    def is_bare(self) -> bool:
        """Whether it tells of an upload by the address alone. A video that is only passed on never has more."""
        return self.type == "Create" and isinstance(self.object, str) and "/videos/watch/" in self.object


def resolution_in_name(url: str) -> int:
    """PeerTube names a file after the shorter side of its picture. 0 for a manifest, or a name of another form."""
    named = _RESOLUTION_IN_NAME.search(url)
    return int(named[1]) if named else 0


def thumbnail(pictures: list[Picture]) -> str:
    """The smallest that is large enough for a list."""
    chosen = min(pictures, key=lambda one: ((one.width or 0) < THUMBNAIL_WIDTH, one.width or 0), default=Picture())
    return chosen.file_url or chosen.url or ""


def _file(renditions: list[ListedFile], max_height: int) -> tuple[str, int | None]:
    chosen = best(renditions, max_height)
    return (chosen.url, chosen.size) if chosen else ("", None)


def _stream_size(renditions: list[ListedFile], split: bool, max_height: int) -> int | None:
    """Of the one rendition that the edge would fetch, with its sound."""
    size = _file(renditions, max_height)[1]
    sound = next((one.size for one in renditions if one.form == "audio"), None) if split else None
    return size and size + (sound or 0)
