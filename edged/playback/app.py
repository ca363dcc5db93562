"""The routes that players see, and the socket that they are served on."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from functools import partial

from aiohttp import hdrs, web
from yarl import URL

from edged.config import Config, Players
from edged.fetch.failures import Failure
from edged.fetch.members.captions import CAPTION_NUMBERS
from edged.fetch.members.member import Member
from edged.fetch.ranges import EVERYTHING, Wanted, parse_range
from edged.fetch.urls import TOP, video_of
from edged.jobs import keep_running, wind_down
from edged.live.edge import LiveEdge
from edged.playback.addresses import entry_at
from edged.playback.answers import Sender, describe_unfetched, failure_answer, send_stored
from edged.playback.captions import send_caption
from edged.playback.gate import Gate
from edged.playback.guards import Guards, is_unmarked_navigation
from edged.playback.limits import Refusal
from edged.playback.playback import Opened, Playback
from edged.playback.reader import Unhurried, send_arriving, send_passing
from edged.playback.views import Viewer
from edged.sources.entry import Entry

PLAYBACK = web.AppKey("playback", Playback)
_PLAYERS = web.AppKey("players", Players)
KEEPALIVE_SECONDS = 75
_SHUTDOWN_SECONDS = 0.5  # that answers get to end; aiohttp waits up to twice this


def add_playback(app: web.Application, edge: LiveEdge, config: Config) -> None:
    playback = app[PLAYBACK] = Playback(edge, config)
    app[_PLAYERS] = config.players
    Guards(config.players).install(app)

    async def video(request: web.Request) -> web.StreamResponse:
        return await _media(request, playback, entry_at(request.match_info["id"], edge.catalog.entry), TOP)

    async def part(request: web.Request) -> web.StreamResponse:
        return await _media(
            request, playback, edge.catalog.entry(video_of(request.match_info["key"]) or ""), request.match_info["name"]
        )

    app.router.add_get(r"/v/{id:[\s\S]+}", video)
    app.router.add_get("/s/{key}/{name}", part)
    app.on_startup.append(lambda _: playback.batches.open())
    app.on_shutdown.append(lambda _: playback.close())


@contextlib.asynccontextmanager
async def listening(app: web.Application, host: str, port: int) -> AsyncIterator[int]:
    """Serve `app`, and yield the port."""
    playback = app[PLAYBACK]
    runner = web.AppRunner(
        app, access_log=None, keepalive_timeout=KEEPALIVE_SECONDS, shutdown_timeout=_SHUTDOWN_SECONDS
    )
    await runner.setup()
    jobs = {"expire views": playback.expire_views, "queue": playback.run_queue}
    tasks = [asyncio.create_task(keep_running(name, job), name=name) for name, job in jobs.items()]
    try:
        assert runner.server
        gate = Gate(
            runner.server, app[_PLAYERS], playback.connections, partial(playback.recorder.refused, "connections")
        )
        with contextlib.closing(
            await asyncio.get_running_loop().create_server(gate, host, port, backlog=512)
        ) as server:
            yield server.sockets[0].getsockname()[1]
    finally:
        await wind_down(tasks)
        await runner.cleanup()


async def _media(request: web.Request, playback: Playback, entry: Entry | None, name: str) -> web.StreamResponse:
    if entry is None:
        return web.Response(status=404, text="there is no such video in the catalog\n")
    if is_unmarked_navigation(request):
        raise web.HTTPSeeOther(URL("/watch").with_query(v=entry.id))
    sender = Sender(request)
    try:
        if name in CAPTION_NUMBERS:
            await send_caption(
                sender, playback, entry, name, _viewer(request), parse_range(request.headers.get(hdrs.RANGE))
            )
        elif request.method == hdrs.METH_HEAD:
            await _head(sender, playback, entry, name)
        else:
            await _get(sender, playback, entry, name)
    except (Failure, OSError) as error:
        if isinstance(error, Refusal):
            playback.recorder.refused(error.reason)
        if sender.response is None:
            return failure_answer(
                error if isinstance(error, Failure) else Failure("the edge cannot read its disk", 500)
            )
        if request.transport:  # the status has gone out, and only a broken connection says that the body is short
            request.transport.abort()
    assert sender.response is not None
    return sender.response


async def _get(sender: Sender, playback: Playback, entry: Entry, name: str) -> None:
    request = sender.request
    wanted = parse_range(request.headers.get(hdrs.RANGE))
    viewer, from_the_top = _viewer(request), name == TOP and wanted in (None, EVERYTHING)
    view = playback.views.enter(viewer, entry.id, playback.clock.uptime(), from_the_top=from_the_top)
    view.failure, view.answering = "", sender
    try:
        try:
            await _send(sender, await playback.open(entry.id, name, viewer, view), name, wanted)
        except Unhurried:
            view.needs_steering = True  # the fetch ahead goes on, and the viewer gets a batch
            if sender.response:
                raise
            await _send(sender, await playback.open(entry.id, name, viewer, view), name, wanted)
    except Failure as failure:
        view.failure = str(failure)
        raise
    finally:
        had_more = not (view.sent and view.is_read_through)
        view.sent += sender.sent
        view.answering = None if view.answering is sender else view.answering
        view.seen = playback.clock.uptime()
        playback.recorder.served(sender.sent, hit=view.began_as_hit)
        if had_more and sender.sent and view.source and view.is_read_through and not _is_browser(request):
            for listener in playback.on_played_through:
                listener(entry.id)


def _is_browser(request: web.Request) -> bool:
    """It reads far ahead, and the library's page says itself how much was watched."""
    return request.headers.get(hdrs.USER_AGENT, "").startswith("Mozilla/")


async def _head(sender: Sender, playback: Playback, entry: Entry, name: str) -> None:
    """A HEAD is no view and tells the provider nothing. Of a cold video it says only what the catalog does."""
    source = playback.at_hand(entry.id)
    if isinstance(source, Member):
        part = source.download.parts.get(name)
        source = source if part and part.size is not None else None
    if source:
        await _send(sender, Opened(source), name, None)
        return
    await describe_unfetched(sender, entry, name, playback.views.last_failure(_viewer(sender.request), entry.id))


def _viewer(request: web.Request) -> Viewer:
    return Viewer(request.remote or "0.0.0.0", hash(request.headers.get(hdrs.USER_AGENT)))


async def _send(sender: Sender, opened: Opened, name: str, wanted: Wanted | None) -> None:
    source, steered = opened
    if isinstance(source, Member):
        await send_arriving(sender, source, name, wanted, steered)
    elif steered:
        await send_passing(sender, source, name, wanted, steered)
    else:
        await send_stored(sender, source, name, wanted)
