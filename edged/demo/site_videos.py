"""The videos of the stand-in site, and how PeerTube describes one in its list, its details, an outbox and a sitemap."""

import hashlib
import time
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from edged.core.settings import HOUR

HEIGHT = 180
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
    category: str = "Education"
    language: str = "en"
    description: str = ""
    views_per_hour: float = 0
    views: int = 0  # at its release
    captions: tuple[str, ...] = ()
    hls: bool = True  # or else one MP4 file
    on_object_storage: bool = False
    nsfw: bool = False
    live: bool = False
    download_enabled: bool = True
    revision: int = 0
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

    def views_at(self, now: float) -> int:
        return self.views + int(self.views_per_hour * max(now - self.published, 0) / HOUR)

    @property
    def handle(self) -> str:
        return self.channel.lower().replace(" ", "_")

    @property
    def file_name(self) -> str:
        return self.key(f"files {self.revision}")


class Describer:
    def __init__(self, site: str, storage: str) -> None:
        self._site, self._storage = site, storage

    def media_url(self, video: SiteVideo) -> str:
        root = f"{self._storage}/videos/" if video.on_object_storage else f"{self._site}/static"  # doubles a slash
        if video.hls:
            return f"{root}/streaming-playlists/hls/{video.uuid}/{video.file_name}-master.m3u8"
        return f"{root}/web-videos/{video.uuid}/{video.file_name}-{HEIGHT}.mp4"

    def actor(self, name: str, display_name: str, route: str) -> dict[str, Any]:
        return {"name": name, "displayName": display_name, "url": f"{self._site}/{route}/{name}", "avatars": []}

    def listed(self, video: SiteVideo) -> dict[str, Any]:
        return {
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
            "thumbnailPath": _thumbnail(video),
            "createdAt": _iso(video.published),
            "updatedAt": _iso(video.updated or video.published),
            "publishedAt": _iso(video.published),
            "isLive": video.live,
            "account": self.actor(video.account, video.account, "accounts"),
            "channel": self.actor(video.handle, video.channel, "video-channels"),
        }

    def detailed(self, video: SiteVideo) -> dict[str, Any]:
        url = self.media_url(video)
        files = [{"resolution": {"id": HEIGHT}, "size": video.size, "fileUrl": _file(url), "hasAudio": True}]
        return self.listed(video) | {
            "description": video.description,
            "downloadEnabled": video.download_enabled,
            "streamingPlaylists": [{"playlistUrl": url, "files": files}] if video.hls and not video.live else [],
            "files": [] if video.hls or video.live else files,
        }

    def captions(self, video: SiteVideo) -> list[dict[str, Any]]:
        return [
            {"language": {"id": code, "label": code}, "captionPath": _caption(video, code)} for code in video.captions
        ]

    def activity(self, video: SiteVideo) -> dict[str, Any]:
        url, actor = self.media_url(video), f"{self._site}/accounts/{video.account}"
        file = {
            "mediaType": "video/mp4",
            "href": _file(url),
            "height": HEIGHT,
            "size": video.size,
            "attachment": _TRACKS,
        }
        torrent = {"mediaType": "application/x-bittorrent", "href": f"{_file(url)}.torrent", "height": HEIGHT}
        media = [{"mediaType": "application/x-mpegURL", "href": url, "tag": [file, torrent]}] if video.hls else [file]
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
        return {"type": "Create", "id": f"{self._page(video)}/activity", "actor": actor, "object": described}

    def in_sitemap(self, video: SiteVideo, with_media: bool) -> str:
        fields = {"title": video.name, "description": video.description}
        fields["player_loc"] = f"{self._site}/videos/embed/{video.uuid}"
        if with_media and not video.live:
            fields["content_loc"] = self.media_url(video)
        inner = "".join(f"<video:{name}>{escape(value)}</video:{name}>" for name, value in fields.items())
        return f"<url><loc>{self._page(video)}</loc><video:video>{inner}</video:video></url>"

    def _page(self, video: SiteVideo) -> str:
        return f"{self._site}/videos/watch/{video.uuid}"


def _file(media_url: str) -> str:
    return media_url.replace("-master.m3u8", f"-{HEIGHT}-fragmented.mp4")


def _thumbnail(video: SiteVideo) -> str:
    return f"/lazy-static/thumbnails/{video.uuid}.jpg"


def _caption(video: SiteVideo, language: str) -> str:
    return f"/lazy-static/video-captions/{video.uuid}-{language}.vtt"


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
