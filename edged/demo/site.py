"""A mock of a PeerTube site, for the demo, the tests and the benchmarks. It is no part of PeerTube.

Like PeerTube it pages by offset, limits the rate of its API, renames files and keeps some on a second host. In
version 8 its outboxes hold only addresses, its sitemap has media URLs and is cached, and its masters name captions.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from typing import Any, Literal, NamedTuple, Self

import msgspec
from aiohttp import web

from edged.core.settings import DAY
from edged.demo.pictures import thumbnail
from edged.demo.site_videos import HEIGHT, Describer, SiteVideo, Version

HOST = "127.0.0.1"
_HLS = "application/vnd.apple.mpegurl"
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

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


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


class MockSite:
    def __init__(
        self,
        videos: Sequence[SiteVideo],
        *,
        version: Version = 6,
        outbox: bool = True,
        sitemap: Literal["absent", "plain", "with media"] | None = None,
        rate_limit: tuple[int, float] = (50, 10),
    ) -> None:
        """`rate_limit` is a number of API requests, and the seconds in which they are allowed."""
        self.videos = {video.uuid: video for video in videos}
        self.playlists: dict[str, list[SiteVideo]] = {}  # by name
        self.log: list[Asked] = []
        self.intercept: Callable[[web.Request], web.StreamResponse | None] = lambda _: None  # for faults
        self.sitemap_seconds = 0.0  # that it takes to make one
        self._version, self._outbox, self._rate_limit = version, outbox, rate_limit
        self._sitemap = sitemap or ("with media" if version == 8 else "plain")
        self._cached_sitemap, self._sitemap_expires = "", 0.0
        self._period_ends, self._used = 0.0, 0
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        media = "/{kind:streaming-playlists/hls|web-videos}/{video}/{file}"
        self.url = await self._listen(
            web.get("/api/v1/videos", self._list),
            web.get("/api/v1/videos/{uuid}", self._details),
            web.get("/api/v1/videos/{uuid}/captions", self._captions),
            web.get("/api/v1/video-channels", self._channels),
            web.get("/api/v1/video-playlists", self._playlists),
            web.get("/api/v1/video-playlists/{number}/videos", self._playlist),
            web.get("/accounts/{name}/outbox", self._outbox_page),
            web.get("/sitemap.xml", self._whole_sitemap),
            web.get("/lazy-static/thumbnails/{uuid}.jpg", self._thumbnail),
            web.get(r"/lazy-static/video-captions/{video}-{language:\w+}.vtt", self._caption),
            web.get(f"/static{media}", self._media),
        )
        self.storage_url = await self._listen(web.get(f"/videos/{media}", self._media))
        self.describe = Describer(self.url, self.storage_url, self._version)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    @property
    def public(self) -> list[SiteVideo]:
        return [video for video in self.videos.values() if video.public]

    def take_log(self) -> list[Asked]:
        log, self.log = self.log, []
        return log

    async def _listen(self, *routes: web.RouteDef) -> str:
        app = web.Application(middlewares=[self._limit])
        app.add_routes(routes)
        app.on_response_prepare.append(self._note)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        self._stack.push_async_callback(runner.cleanup)
        await web.TCPSite(runner, HOST, 0).start()
        return f"http://{HOST}:{runner.addresses[0][1]}"

    async def _note(self, request: web.Request, response: web.StreamResponse) -> None:
        video = self.videos.get(request.match_info.get("video", ""))
        self.log.append(Asked(request.host, request.raw_path, dict(request.headers), response.status, video))

    @web.middleware
    async def _limit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (fault := self.intercept(request)) is not None:
            return fault
        if not request.path.startswith(("/api/", "/accounts/", "/sitemap")):
            return await handler(request)
        (most, seconds), now = self._rate_limit, time.time()
        if now >= self._period_ends:
            self._period_ends, self._used = now + seconds, 0
        self._used += 1
        limits = {"Limit": most, "Remaining": max(most - self._used, 0), "Reset": math.ceil(self._period_ends)}
        headers = {f"X-RateLimit-{name}": str(value) for name, value in limits.items()}
        if self._used > most:
            headers["Retry-After"] = str(math.ceil(self._period_ends - now))
            return web.Response(status=429, text="Too many requests, please try again later.", headers=headers)
        response = await handler(request)
        response.headers.update(headers)
        return response

    async def _list(self, request: web.Request) -> web.Response:
        if not (order := _ORDERS.get(request.query.get("sort", "-publishedAt"))):
            raise web.HTTPBadRequest
        videos = (video for video in self.public if request.query.get("nsfw") == "both" or not video.nsfw)
        return _page(request, sorted(videos, key=order), self.describe.listed)

    async def _details(self, request: web.Request) -> web.Response:
        return _json(self.describe.detailed(self._video(request, "uuid")))

    async def _captions(self, request: web.Request) -> web.Response:
        captions = self.describe.captions(self._video(request, "uuid"))
        return _json({"total": len(captions), "data": captions})

    async def _channels(self, request: web.Request) -> web.Response:
        channels = list({video.handle: video.channel for video in self.public}.items())
        return _page(request, channels, lambda names: self.describe.actor(names[0], names[1], "video-channels"))

    async def _playlists(self, request: web.Request) -> web.Response:
        playlists = [
            {"uuid": str(number), "displayName": name, "videosLength": len(videos), "isLocal": True}
            | {"videoChannel": self.describe.listed(videos[0])["channel"]}
            for number, (name, videos) in enumerate(self.playlists.items())
        ]
        return _page(request, playlists, dict)

    async def _playlist(self, request: web.Request) -> web.Response:
        items = [
            {"position": position, "video": self.describe.listed(video) if video.public else None}
            for position, video in enumerate(list(self.playlists.values())[int(request.match_info["number"])], 1)
        ]
        return _page(request, items, dict)

    async def _outbox_page(self, request: web.Request) -> web.Response:
        number, size = int(request.query.get("page", 1)), int(request.query.get("size", 10))
        if not self._outbox or "activity+json" not in request.headers.get("Accept", ""):
            raise web.HTTPNotFound
        if size > 50:
            raise web.HTTPBadRequest
        own = [video for video in self.public if video.account == request.match_info["name"]]
        own.sort(key=_ORDERS["-publishedAt"])
        items = [self.describe.activity(video) for video in own[(number - 1) * size : number * size]]
        more = {"next": f"{self.url}{request.path}?page={number + 1}"} if number * size < len(own) else {}
        return _json({"type": "OrderedCollectionPage", "orderedItems": items, "totalItems": len(own)} | more)

    async def _whole_sitemap(self, request: web.Request) -> web.Response:
        if self._sitemap == "absent":
            raise web.HTTPNotFound
        if self._version < 8 or time.time() >= self._sitemap_expires:
            await asyncio.sleep(self.sitemap_seconds)
            urls = (self.describe.in_sitemap(video, self._sitemap == "with media") for video in self.public)
            self._cached_sitemap, self._sitemap_expires = _SITEMAP.format("".join(urls)), time.time() + DAY
        return web.Response(text=self._cached_sitemap, content_type="application/xml")

    async def _thumbnail(self, request: web.Request) -> web.Response:
        video = self._video(request, "uuid")
        return web.Response(body=thumbnail(video.channel, video.number), content_type="image/jpeg")

    async def _caption(self, request: web.Request) -> web.Response:
        text = f"WEBVTT\n\n00:00.000 --> 00:59.000\n{self._video(request, 'video').name}: a generated clip\n"
        return web.Response(text=text, content_type="text/vtt")

    async def _media(self, request: web.Request) -> web.StreamResponse:
        video = self._video(request, "video")
        name, stem = request.match_info["file"], video.file_name
        own = {
            video.master_name: "master.m3u8",
            f"{stem}-{HEIGHT}.m3u8": "media.m3u8",
            f"{stem}-{HEIGHT}-fragmented.mp4": "media.m4s",
        } | {f"{stem}-{side}.mp4": "video.mp4" for side in video.resolutions}
        if language := next((code for code in video.captions if name == f"captions-{code}.m3u8"), None):
            return web.Response(text=self.describe.caption_playlist(video, language), content_type=_HLS)
        if name not in own or video.clip is None:
            raise web.HTTPNotFound
        if not name.endswith(".m3u8"):
            return web.FileResponse(video.clip / own[name], headers={"Content-Type": "video/mp4"})
        text = (video.clip / own[name]).read_text()
        for public, part in own.items():
            text = text.replace(part, public)
        return web.Response(text=self.describe.master(video, text), content_type=_HLS)

    def _video(self, request: web.Request, key: str) -> SiteVideo:
        if not (video := self.videos.get(request.match_info[key])):
            raise web.HTTPNotFound
        if not video.public:
            raise web.HTTPUnauthorized if request.path.startswith("/api/") else web.HTTPNotFound
        return video


def _page(request: web.Request, items: Sequence[Any], describe: Callable[[Any], object]) -> web.Response:
    start, count = int(request.query.get("start", 0)), int(request.query.get("count", 15))
    if count > 100:
        raise web.HTTPBadRequest
    return _json({"total": len(items), "data": [describe(item) for item in items[start : start + count]]})


def _json(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type="application/json")
