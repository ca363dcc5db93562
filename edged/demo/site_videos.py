"""The videos of the mock site, and how PeerTube describes one in its list, its details, an outbox and a sitemap."""

import hashlib
import time
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal
from xml.sax.saxutils import escape

from edged.core.settings import HOUR

HEIGHT = 180
Version = Literal[6, 8]  # of PeerTube
_TRACKS = [{"type": "PropertyValue", "name": "ffprobe_codec_type", "value": kind} for kind in ("video", "audio")]


@dataclass
class SiteVideo:
    number: int
    name: str
    published: float
    seconds: int = 4
    clip: Path | None = None  # a folder with video.mp4, master.m3u8, media.m3u8 and media.m4s
    size: int = 50_000
    account: str = "maker"
    channel: str = "Main"
    channel_handle: str = ""  # by default it is made from the channel's name
    category: str = "Education"
    language: str = "en"
    description: str = ""
    views_per_hour: float = 0
    views: int = 0  # at its release
    captions: tuple[str, ...] = ()
    hls: bool = True  # or else MP4 files
    resolutions: tuple[int, ...] = (HEIGHT,)  # of those: the shorter sides
    upright: bool = False
    public: bool = True
    on_object_storage: bool = False
    nsfw: bool = False
    live: bool = False
    download_enabled: bool = True
    revision: int = 0
    master_revision: int = 0
    updated: float = 0
    uuid: str = field(init=False)

    def __post_init__(self) -> None:
        self.uuid = self.key("video")

    def key(self, what: str) -> str:
        return str(uuid.UUID(bytes=hashlib.sha256(f"{what} {self.number}".encode()).digest()[:16], version=4))

    def transcode_again(self) -> None:
        """As on PeerTube, its files get new names and the old ones are gone."""
        self.revision += 1
        self.updated = max(time.time(), self.updated + 1)

    def add_caption(self, language: str) -> None:
        """As on PeerTube 8, its master playlist gets a new name, and it is not marked as changed."""
        self.captions = tuple(sorted({*self.captions, language}))
        self.master_revision += 1

    def views_at(self, now: float) -> int:
        return self.views + int(self.views_per_hour * max(now - self.published, 0) / HOUR)

    @property
    def handle(self) -> str:
        return self.channel_handle or self.channel.lower().replace(" ", "_")

    @property
    def file_name(self) -> str:
        return self.key(f"files {self.revision}")

    @property
    def master_name(self) -> str:
        return f"{self.file_name}-{self.master_revision}-master.m3u8"

    def picture(self, resolution: int) -> dict[str, int]:
        short, long = resolution, resolution * 16 // 9
        return {"width": short, "height": long} if self.upright else {"width": long, "height": short}


class Describer:
    def __init__(self, site: str, storage: str, version: Version) -> None:
        self._site, self._storage, self._version = site, storage, version

    def media_url(self, video: SiteVideo, resolution: int | None = None) -> str:
        """Its master playlist, or else one of its files: by default the tallest."""
        root = f"{self._storage}/videos/" if video.on_object_storage else f"{self._site}/static"  # doubles a slash
        if video.hls:
            return f"{root}/streaming-playlists/hls/{video.uuid}/{video.master_name}"
        return f"{root}/web-videos/{video.uuid}/{video.file_name}-{resolution or max(video.resolutions)}.mp4"

    def actor(self, name: str, display_name: str, route: str) -> dict[str, Any]:
        return {"name": name, "displayName": display_name, "url": f"{self._site}/{route}/{name}", "avatars": []}

    def listed(self, video: SiteVideo) -> dict[str, Any]:
        pictures = [{"width": 280, "fileUrl": self._site + _thumbnail(video)}]
        return ({"thumbnails": pictures} if self._version == 8 else {"thumbnailPath": _thumbnail(video)}) | {
            "id": video.number,
            "uuid": video.uuid,
            "url": self._page(video),
            "name": video.name,
            "category": {"id": 13, "label": video.category},
            "language": {"id": video.language, "label": video.language},
            "privacy": {"id": 1, "label": "Public"},
            "nsfw": video.nsfw,
            "truncatedDescription": video.description[:250],
            "description": video.description[:250],
            "isLocal": True,
            "duration": video.seconds,
            "views": video.views_at(time.time()),
            "createdAt": _iso(video.published),
            "updatedAt": _iso(video.updated or video.published),
            "publishedAt": _iso(video.published),
            "isLive": video.live,
            "account": self.actor(video.account, video.account, "accounts"),
            "channel": self.actor(video.handle, video.channel, "video-channels"),
        }

    def detailed(self, video: SiteVideo) -> dict[str, Any]:
        url = self.media_url(video)
        files = [
            {"resolution": {"id": side}, "size": video.size, "fileUrl": file, "hasAudio": True} | video.picture(side)
            for side, file in self._files(video).items()
        ]
        return self.listed(video) | {
            "description": video.description,
            "downloadEnabled": video.download_enabled,
            "streamingPlaylists": [{"playlistUrl": url, "files": files}] if video.hls and not video.live else [],
            "files": [] if video.hls or video.live else files,
        }

    def captions(self, video: SiteVideo) -> list[dict[str, Any]]:
        return [
            {"language": {"id": code, "label": code}, "captionPath": _caption(video, code)}
            | ({"fileUrl": self._site + _caption(video, code)} if self._version == 8 else {})
            for code in video.captions
        ]

    def master(self, video: SiteVideo, text: str) -> str:
        """From version 8 the master playlist names the captions too."""
        if self._version < 8 or not video.captions:
            return text
        tag = '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="subtitles",NAME="{0}",LANGUAGE="{0}",URI="captions-{0}.m3u8"\n'
        subtitles = "".join(tag.format(code) for code in video.captions)
        return text.replace("#EXT-X-STREAM-INF:", f'{subtitles}#EXT-X-STREAM-INF:SUBTITLES="subtitles",')

    def caption_playlist(self, video: SiteVideo, language: str) -> str:
        file, seconds = self._site + _caption(video, language), video.seconds
        return f"#EXTM3U\n#EXT-X-TARGETDURATION:{seconds}\n#EXTINF:{seconds},\n{file}\n#EXT-X-ENDLIST\n"

    def activity(self, video: SiteVideo) -> dict[str, Any]:
        url, actor = self.media_url(video), f"{self._site}/accounts/{video.account}"
        files = [
            {"mediaType": "video/mp4", "href": file, "size": video.size, "attachment": _TRACKS} | video.picture(side)
            for side, file in self._files(video).items()
        ]
        torrent = {"mediaType": "application/x-bittorrent", "href": f"{url}.torrent", "height": HEIGHT}
        media = [{"mediaType": "application/x-mpegURL", "href": url, "tag": [*files, torrent]}] if video.hls else files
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
            "sensitive": video.nsfw,
            "state": 1,
            "downloadEnabled": video.download_enabled,
            "published": _iso(video.published),
            "updated": _iso(video.updated or video.published),
            "content": video.description or None,
            "subtitleLanguage": [{"identifier": c, "url": self._site + _caption(video, c)} for c in video.captions],
            "icon": [{"type": "Image", "url": self._site + _thumbnail(video), "width": 280}],
            "url": [{"mediaType": "text/html", "href": self._page(video)}, *([] if video.live else media)],
            "attributedTo": [{"id": actor}, {"type": "Group", "id": f"{self._site}/video-channels/{video.handle}"}],
            "isLiveBroadcast": video.live,
        }
        told = self._page(video) if self._version == 8 else described
        return {"type": "Create", "id": f"{self._page(video)}/activity", "actor": actor, "object": told}

    def in_sitemap(self, video: SiteVideo, with_media: bool) -> str:
        fields = {"title": video.name, "description": video.description}
        fields["player_loc"] = f"{self._site}/videos/embed/{video.uuid}"
        if with_media and not video.live:
            fields["content_loc"] = self.media_url(video)
        inner = "".join(f"<video:{name}>{escape(value)}</video:{name}>" for name, value in fields.items())
        return f"<url><loc>{self._page(video)}</loc><video:video>{inner}</video:video></url>"

    def _files(self, video: SiteVideo) -> dict[int, str]:
        """By resolution."""
        if video.hls:
            return {
                HEIGHT: self.media_url(video).replace(video.master_name, f"{video.file_name}-{HEIGHT}-fragmented.mp4")
            }
        return {side: self.media_url(video, side) for side in video.resolutions}

    def _page(self, video: SiteVideo) -> str:
        return f"{self._site}/videos/watch/{video.uuid}"


def _thumbnail(video: SiteVideo) -> str:
    return f"/lazy-static/thumbnails/{video.uuid}.jpg"


def _caption(video: SiteVideo, language: str) -> str:
    return f"/lazy-static/video-captions/{video.uuid}-{language}.vtt"


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
