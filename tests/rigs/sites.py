"""The videos of the mock PeerTube site, which change and come in more kinds than the demo's."""

import time
from dataclasses import dataclass
from typing import Any, Literal
from xml.sax.saxutils import escape

from edged.demo.site_videos import HEIGHT, DemoVideo, Describer, caption_path, iso_time, thumbnail_path

Version = Literal[6, 8]  # of PeerTube
DESCRIPTION = "A made-up description that is about as long as what a site's list gives of a real one. " * 3


@dataclass
class SiteVideo(DemoVideo):
    channel_handle: str = ""  # by default it is made from the channel's name
    views: int = 0  # at its release
    resolutions: tuple[int, ...] = (HEIGHT,)  # of its MP4 files: the shorter sides
    upright: bool = False
    public: bool = True
    nsfw: bool = False
    live: bool = False
    download_enabled: bool = True
    revision: int = 0
    master_revision: int = 0
    updated: float = 0

    def transcode_again(self) -> None:
        """As on PeerTube, its files get new names and the old ones are gone."""
        self.revision += 1
        self.updated = max(time.time(), self.updated + 1)

    def add_caption(self, language: str) -> None:
        """As on PeerTube 8, its master playlist gets a new name, and it is not marked as changed."""
        self.captions = tuple(sorted({*self.captions, language}))
        self.master_revision += 1

    def views_at(self, now: float) -> int:
        return self.views + super().views_at(now)

    @property
    def handle(self) -> str:
        return self.channel_handle or super().handle

    @property
    def file_name(self) -> str:
        return self.key(f"files {self.revision}")

    @property
    def master_name(self) -> str:
        return f"{self.file_name}-{self.master_revision}-master.m3u8"

    def mp4_name(self, resolution: int) -> str:
        return f"{self.file_name}-{resolution}.mp4"

    def files(self) -> dict[str, dict[str, int]]:
        if self.hls:
            return dict.fromkeys(super().files(), self._picture(HEIGHT))
        return {self.mp4_name(side): self._picture(side) for side in self.resolutions}

    def _picture(self, resolution: int) -> dict[str, int]:
        short, long = resolution, resolution * 16 // 9
        return {"width": short, "height": long} if self.upright else {"width": long, "height": short}


class SiteDescriber(Describer[SiteVideo]):
    def __init__(self, site: str, storage: str, version: Version) -> None:
        super().__init__(site, storage)
        self._version = version

    def media_url(self, video: SiteVideo, resolution: int | None = None) -> str:
        """Its master playlist, or else one of its files: by default the tallest."""
        name = video.master_name if video.hls else video.mp4_name(resolution or max(video.resolutions))
        return self.file_url(video, name)

    def listed(self, video: SiteVideo) -> dict[str, Any]:
        listed = super().listed(video) | {
            "nsfw": video.nsfw,
            "description": video.description[:250],
            "updatedAt": iso_time(video.updated or video.published),
            "isLive": video.live,
        }
        if self._version == 8:
            del listed["thumbnailPath"]
            listed["thumbnails"] = [{"width": 280, "fileUrl": self._site + thumbnail_path(video)}]
        return listed

    def detailed(self, video: SiteVideo) -> dict[str, Any]:
        detailed = super().detailed(video) | {"downloadEnabled": video.download_enabled}
        return detailed | {"streamingPlaylists": [], "files": []} if video.live else detailed

    def activity(self, video: SiteVideo) -> dict[str, Any]:
        activity = super().activity(video)
        if self._version == 8:
            return activity | {"object": self._page(video)}
        page, *media = activity["object"]["url"]
        if video.hls:
            torrent = f"{self.media_url(video)}.torrent"
            media[0]["tag"].append({"mediaType": "application/x-bittorrent", "href": torrent, "height": HEIGHT})
        activity["object"] |= {
            "sensitive": video.nsfw,
            "downloadEnabled": video.download_enabled,
            "updated": iso_time(video.updated or video.published),
            "url": [page] if video.live else [page, *media],
            "isLiveBroadcast": video.live,
        }
        return activity

    def captions(self, video: SiteVideo) -> list[dict[str, Any]]:
        return [
            {"language": {"id": code, "label": code}, "captionPath": caption_path(video, code)}
            | ({"fileUrl": self._site + caption_path(video, code)} if self._version == 8 else {})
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
        file, seconds = self._site + caption_path(video, language), video.seconds
        return f"#EXTM3U\n#EXT-X-TARGETDURATION:{seconds}\n#EXTINF:{seconds},\n{file}\n#EXT-X-ENDLIST\n"

    def in_sitemap(self, video: SiteVideo, with_media: bool) -> str:
        fields = {"title": video.name, "description": video.description}
        fields["player_loc"] = f"{self._site}/videos/embed/{video.uuid}"
        if with_media and not video.live:
            fields["content_loc"] = self.media_url(video)
        inner = "".join(f"<video:{name}>{escape(value)}</video:{name}>" for name, value in fields.items())
        return f"<url><loc>{self._page(video)}</loc><video:video>{inner}</video:video></url>"


def site_videos(count: int, *, first: int = 0, accounts: int = 3, **fields: Any) -> list[SiteVideo]:
    """One a minute, each with views, every fourth with captions and every fifth on the second host."""
    start = int(time.time()) - 60 * 100_000
    return [
        SiteVideo(
            number,
            f"The story of video {number}",
            start + 60 * number,
            account=f"maker{number % accounts}",
            channel=f"Channel {number % (2 * accounts)}",
            description=DESCRIPTION,
            views=number * 7919 % 1000,
            captions=("en",) if number % 4 == 0 else (),
            on_object_storage=number % 5 == 0,
            **fields,
        )
        for number in range(first, first + count)
    ]
