"""The demo's mock of a PeerTube site, with only the routes that a small site's sync needs. It is no part of PeerTube.

Like PeerTube it pages by offset, limits the rate of its API and keeps some files on a second host.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from typing import Any, Generic, NamedTuple, Self

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from edged.demo.pictures import thumbnail
from edged.demo.site_videos import Describer, Video

HOST = "127.0.0.1"
HLS = "application/vnd.apple.mpegurl"
_MEDIA = "/{kind:streaming-playlists/hls|web-videos}/{video}/{file}"


class MediaRequest(NamedTuple):
    """For a video's media or captions."""

    title: str
    query: dict[str, str]


class DemoSite(Generic[Video]):
    def __init__(self, rate_limit: tuple[int, float]) -> None:
        """`rate_limit` is a number of API requests, and the seconds in which they are allowed."""
        self.videos: dict[str, Video] = {}  # by UUID
        self._media_requests: list[MediaRequest] = []
        self._rate_limit, self._period_ends, self._used = rate_limit, 0.0, 0
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        self.url = await self._listen(self._routes())
        self.storage_url = await self._listen([web.get(f"/videos/{_MEDIA}", self._media)])
        self.describe: Describer[Video] = Describer(self.url, self.storage_url)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    @property
    def public(self) -> list[Video]:
        return list(self.videos.values())

    def take_media_requests(self) -> list[MediaRequest]:
        requests, self._media_requests = self._media_requests, []
        return requests

    def _routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/videos", self._list),
            web.get("/api/v1/videos/{uuid}", self._details),
            web.get("/accounts/{name}/outbox", self._outbox_page),
            web.get("/lazy-static/thumbnails/{uuid}.jpg", self._thumbnail),
            web.get(r"/lazy-static/video-captions/{video}-{language:\w+}.vtt", self._caption),
            web.get(f"/static{_MEDIA}", self._media),
        ]

    async def _listen(self, routes: list[web.RouteDef]) -> str:
        app = web.Application(middlewares=[self._limit])
        app.add_routes(routes)
        app.on_response_prepare.append(self._note)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        self._stack.push_async_callback(runner.cleanup)
        await web.TCPSite(runner, HOST, 0).start()
        return f"http://{HOST}:{runner.addresses[0][1]}"

    async def _note(self, request: web.Request, response: web.StreamResponse) -> None:
        if video := self.videos.get(request.match_info.get("video", "")):
            self._media_requests.append(MediaRequest(video.name, dict(request.query)))

    @web.middleware
    async def _limit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path.startswith(("/static/", "/lazy-static/", "/videos/")):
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
        return list_page(request, sorted(self.public, key=lambda video: video.published), self.describe.listed)

    async def _details(self, request: web.Request) -> web.Response:
        return json_answer(self.describe.detailed(self._video(request, "uuid")))

    async def _outbox_page(self, request: web.Request) -> web.Response:
        number, size = int(request.query.get("page", 1)), int(request.query.get("size", 10))
        own = [video for video in self.public if video.account == request.match_info["name"]]
        own.sort(key=lambda video: -video.published)
        items = [self.describe.activity(video) for video in own[(number - 1) * size : number * size]]
        more = {"next": f"{self.url}{request.path}?page={number + 1}"} if number * size < len(own) else {}
        return json_answer({"type": "OrderedCollectionPage", "orderedItems": items, "totalItems": len(own)} | more)

    async def _thumbnail(self, request: web.Request) -> web.Response:
        video = self._video(request, "uuid")
        return web.Response(body=thumbnail(video.channel, video.number), content_type="image/jpeg")

    async def _caption(self, request: web.Request) -> web.Response:
        text = f"WEBVTT\n\n00:00.000 --> 00:59.000\n{self._video(request, 'video').name}: a generated clip\n"
        return web.Response(text=text, content_type="text/vtt")

    async def _media(self, request: web.Request) -> web.StreamResponse:
        video = self._video(request, "video")
        name, parts = request.match_info["file"], video.parts()
        if name not in parts or video.clip is None:
            raise web.HTTPNotFound
        if not name.endswith(".m3u8"):
            return web.FileResponse(video.clip / parts[name], headers={"Content-Type": "video/mp4"})
        text = (video.clip / parts[name]).read_text()
        for served_as, part in parts.items():
            text = text.replace(part, served_as)
        return web.Response(text=text, content_type=HLS)

    def _video(self, request: web.Request, key: str) -> Video:
        if not (video := self.videos.get(request.match_info[key])):
            raise web.HTTPNotFound
        return video


def list_page(request: web.Request, items: Sequence[Any], describe: Callable[[Any], object]) -> web.Response:
    start, count = int(request.query.get("start", 0)), int(request.query.get("count", 15))
    if count > 100:
        raise web.HTTPBadRequest
    return json_answer({"total": len(items), "data": [describe(item) for item in items[start : start + count]]})


def json_answer(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type="application/json")
