"""The videos of the demo's site, and how PeerTube 6 describes one in its list, its details and an outbox."""

import hashlib
import time
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Generic, TypeVar

from edged.core.settings import HOUR

HEIGHT = 180
_TRACKS = [{"type": "PropertyValue", "name": "ffprobe_codec_type", "value": kind} for kind in ("video", "audio")]


@dataclass
class DemoVideo:
    number: int
    name: str
    published: float
    seconds: int = 4
    clip: Path | None = None  # a folder with video.mp4, master.m3u8, media.m3u8 and media.m4s
    size: int = 50_000
    account: str = "maker"
    channel: str = "Main"
    category: str = "Education"
    language: str = "en"
    description: str = ""
    views_per_hour: float = 0
    captions: tuple[str, ...] = ()
    hls: bool = True  # or else an MP4 file
    on_object_storage: bool = False
    uuid: str = field(init=False)

    def __post_init__(self) -> None:
        self.uuid = self.key("video")

    def key(self, what: str) -> str:
        return str(uuid.UUID(bytes=hashlib.sha256(f"{what} {self.number}".encode()).digest()[:16], version=4))

    def views_at(self, now: float) -> int:
        return int(self.views_per_hour * max(now - self.published, 0) / HOUR)

    @property
    def handle(self) -> str:
        return self.channel.lower().replace(" ", "_")

    @property
    def file_name(self) -> str:
        return self.key("files")

    @property
    def master_name(self) -> str:
        return f"{self.file_name}-master.m3u8"

    def files(self) -> dict[str, dict[str, int]]:
        """The size of the picture in each media file, by its name."""
        name = f"{self.file_name}-{HEIGHT}{'-fragmented' if self.hls else ''}.mp4"
        return {name: {"width": HEIGHT * 16 // 9, "height": HEIGHT}}

    def parts(self) -> dict[str, str]:
        """The file in `clip` behind each name that the site serves."""
        playlists = {self.master_name: "master.m3u8", f"{self.file_name}-{HEIGHT}.m3u8": "media.m3u8"}
        return playlists | dict.fromkeys(self.files(), "media.m4s" if self.hls else "video.mp4")


Video = TypeVar("Video", bound=DemoVideo)


class Describer(Generic[Video]):
    def __init__(self, site: str, storage: str) -> None:
        self._site, self._storage = site, storage

    def file_url(self, video: Video, name: str) -> str:
        root = f"{self._storage}/videos/" if video.on_object_storage else f"{self._site}/static"  # doubles a slash
        return f"{root}/{'streaming-playlists/hls' if video.hls else 'web-videos'}/{video.uuid}/{name}"

    def actor(self, name: str, display_name: str, route: str) -> dict[str, Any]:
        return {"name": name, "displayName": display_name, "url": f"{self._site}/{route}/{name}", "avatars": []}

    def listed(self, video: Video) -> dict[str, Any]:
        return {
            "id": video.number,
            "uuid": video.uuid,
            "url": self._page(video),
            "name": video.name,
            "thumbnailPath": thumbnail_path(video),
            "category": {"id": 13, "label": video.category},
            "language": {"id": video.language, "label": video.language},
            "privacy": {"id": 1, "label": "Public"},
            "truncatedDescription": video.description[:250],
            "isLocal": True,
            "duration": video.seconds,
            "views": video.views_at(time.time()),
            **dict.fromkeys(("createdAt", "updatedAt", "publishedAt"), iso_time(video.published)),
            "account": self.actor(video.account, video.account, "accounts"),
            "channel": self.actor(video.handle, video.channel, "video-channels"),
        }

    def detailed(self, video: Video) -> dict[str, Any]:
        files = [
            {"resolution": {"id": min(picture.values())}, "fileUrl": self.file_url(video, name), "hasAudio": True}
            | {"size": video.size, **picture}
            for name, picture in video.files().items()
        ]
        playlist = {"playlistUrl": self.file_url(video, video.master_name), "files": files}
        return self.listed(video) | {
            "description": video.description,
            "streamingPlaylists": [playlist] if video.hls else [],
            "files": [] if video.hls else files,
        }

    def activity(self, video: Video) -> dict[str, Any]:
        """An item of its account's outbox."""
        url, actor = self.file_url(video, video.master_name), f"{self._site}/accounts/{video.account}"
        files = [
            {"mediaType": "video/mp4", "href": self.file_url(video, name), "size": video.size, "attachment": _TRACKS}
            | picture
            for name, picture in video.files().items()
        ]
        media = [{"mediaType": "application/x-mpegURL", "href": url, "tag": files}] if video.hls else files
        described = {
            "to": ["https://www.w3.org/ns/activitystreams#Public"],
            "type": "Video",
            "id": self._page(video),
            "name": video.name,
            "duration": f"PT{video.seconds}S",
            "uuid": video.uuid,
            "category": {"identifier": "13", "name": video.category},
            "language": {"identifier": video.language, "name": video.language},
            "views": video.views_at(time.time()),
            "state": 1,
            **dict.fromkeys(("published", "updated"), iso_time(video.published)),
            "content": video.description or None,
            "subtitleLanguage": [{"identifier": c, "url": self._site + caption_path(video, c)} for c in video.captions],
            "icon": [{"type": "Image", "url": self._site + thumbnail_path(video), "width": 280}],
            "url": [{"mediaType": "text/html", "href": self._page(video)}, *media],
            "attributedTo": [{"id": actor}, {"type": "Group", "id": f"{self._site}/video-channels/{video.handle}"}],
        }
        return {"type": "Create", "id": f"{self._page(video)}/activity", "actor": actor, "object": described}

    def _page(self, video: Video) -> str:
        return f"{self._site}/videos/watch/{video.uuid}"


def thumbnail_path(video: DemoVideo) -> str:
    return f"/lazy-static/thumbnails/{video.uuid}.jpg"


def caption_path(video: DemoVideo, language: str) -> str:
    return f"/lazy-static/video-captions/{video.uuid}-{language}.vtt"


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
