"""A mock of a PeerTube site: the demo's, with the routes, versions and faults that tests and benchmarks need too.

In version 8 its outboxes hold only addresses, its sitemap has media URLs and is cached, and its masters name captions.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Self

from aiohttp import web
from aiohttp.typedefs import Handler

from edged.core.settings import DAY
from edged.demo.site import HLS, DemoSite, json_answer, list_page
from tests.rigs.sites import SiteDescriber, SiteVideo, Version

_SITEMAP = (
    '<?xml version="1.0" encoding="UTF-8"?><urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"'
    ' xmlns:video="http://www.google.com/schemas/sitemap-video/1.1">{}</urlset>'
)
_ORDERS: dict[str, Callable[[SiteVideo], float]] = {
    "createdAt": lambda video: video.published,
    "-publishedAt": lambda video: -video.published,
    "-trending": lambda video: -video.views_per_hour,
    "-hot": lambda video: -video.views_per_hour / max(time.time() - video.published, 1),
    "-views": lambda video: -video.views_at(time.time()),
}


class Asked(NamedTuple):
    """One line of the site's log."""

    host: str
    target: str  # the path and the query
    headers: dict[str, str]
    status: int
    video: SiteVideo | None  # if it is for a video's media or captions

    @property
    def is_listing(self) -> bool:
        return self.video is None and "static/" not in self.target


class MockSite(DemoSite[SiteVideo]):
    describe: SiteDescriber

    def __init__(
        self,
        videos: Sequence[SiteVideo],
        *,
        version: Version = 6,
        outbox: bool = True,
        sitemap: Literal["absent", "plain", "with media"] | None = None,
        rate_limit: tuple[int, float] = (50, 10),
    ) -> None:
        super().__init__(rate_limit)
        self.videos = {video.uuid: video for video in videos}
        self.playlists: dict[str, list[SiteVideo]] = {}  # by name
        self.log: list[Asked] = []
        self.intercept: Callable[[web.Request], web.StreamResponse | None] = lambda _: None  # for faults
        self.sitemap_seconds = 0.0  # that it takes to make one
        self._version, self._outbox = version, outbox
        self._sitemap = sitemap or ("with media" if version == 8 else "plain")
        self._cached_sitemap, self._sitemap_expires = "", 0.0

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        self.describe = SiteDescriber(self.url, self.storage_url, self._version)
        return self

    @property
    def public(self) -> list[SiteVideo]:
        return [video for video in self.videos.values() if video.public]

    def take_log(self) -> list[Asked]:
        log, self.log = self.log, []
        return log

    def _routes(self) -> list[web.RouteDef]:
        return [
            *super()._routes(),
            web.get("/api/v1/videos/{uuid}/captions", self._captions),
            web.get("/api/v1/video-channels", self._channels),
            web.get("/api/v1/video-playlists", self._playlists),
            web.get("/api/v1/video-playlists/{number}/videos", self._playlist),
            web.get("/sitemap.xml", self._whole_sitemap),
        ]

    async def _note(self, request: web.Request, response: web.StreamResponse) -> None:
        video = self.videos.get(request.match_info.get("video", ""))
        self.log.append(Asked(request.host, request.raw_path, dict(request.headers), response.status, video))

    @web.middleware
    async def _limit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (fault := self.intercept(request)) is not None:
            return fault
        if not request.path.startswith(("/api/", "/accounts/", "/sitemap")):
            return await handler(request)
        return await super()._limit(request, handler)

    async def _list(self, request: web.Request) -> web.Response:
        if not (order := _ORDERS.get(request.query.get("sort", "-publishedAt"))):
            raise web.HTTPBadRequest
        videos = (video for video in self.public if request.query.get("nsfw") == "both" or not video.nsfw)
        return list_page(request, sorted(videos, key=order), self.describe.listed)

    async def _captions(self, request: web.Request) -> web.Response:
        captions = self.describe.captions(self._video(request, "uuid"))
        return json_answer({"total": len(captions), "data": captions})

    async def _channels(self, request: web.Request) -> web.Response:
        channels = list({video.handle: video.channel for video in self.public}.items())
        return list_page(request, channels, lambda names: self.describe.actor(names[0], names[1], "video-channels"))

    async def _playlists(self, request: web.Request) -> web.Response:
        playlists = [
            {"uuid": str(number), "displayName": name, "videosLength": len(videos), "isLocal": True}
            | {"videoChannel": self.describe.listed(videos[0])["channel"]}
            for number, (name, videos) in enumerate(self.playlists.items())
        ]
        return list_page(request, playlists, dict)

    async def _playlist(self, request: web.Request) -> web.Response:
        items = [
            {"position": position, "video": self.describe.listed(video) if video.public else None}
            for position, video in enumerate(list(self.playlists.values())[int(request.match_info["number"])], 1)
        ]
        return list_page(request, items, dict)

    async def _outbox_page(self, request: web.Request) -> web.Response:
        if not self._outbox or "activity+json" not in request.headers.get("Accept", ""):
            raise web.HTTPNotFound
        if int(request.query.get("size", 10)) > 50:
            raise web.HTTPBadRequest
        return await super()._outbox_page(request)

    async def _whole_sitemap(self, request: web.Request) -> web.Response:
        if self._sitemap == "absent":
            raise web.HTTPNotFound
        if self._version < 8 or time.time() >= self._sitemap_expires:
            await asyncio.sleep(self.sitemap_seconds)
            urls = (self.describe.in_sitemap(video, self._sitemap == "with media") for video in self.public)
            self._cached_sitemap, self._sitemap_expires = _SITEMAP.format("".join(urls)), time.time() + DAY
        return web.Response(text=self._cached_sitemap, content_type="application/xml")

    async def _media(self, request: web.Request) -> web.StreamResponse:
        video, name = self._video(request, "video"), request.match_info["file"]
        if language := next((code for code in video.captions if name == f"captions-{code}.m3u8"), None):
            return web.Response(text=self.describe.caption_playlist(video, language), content_type=HLS)
        response = await super()._media(request)
        if isinstance(response, web.Response) and response.text:
            response.text = self.describe.master(video, response.text)
        return response

    def _video(self, request: web.Request, key: str) -> SiteVideo:
        video = super()._video(request, key)
        if not video.public:
            raise web.HTTPUnauthorized if request.path.startswith("/api/") else web.HTTPNotFound
        return video
