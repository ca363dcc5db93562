"""The two fetchers whose traffic the wire audit judges, and the audit itself."""

import asyncio
import random
import tempfile
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import (
    AbstractAsyncContextManager,
    AbstractContextManager,
    AsyncExitStack,
    asynccontextmanager,
    suppress,
)
from pathlib import Path
from unittest.mock import patch

import aiohttp
from aiohttp import web

from edged.config import load_config
from edged.daemon.app import build_app
from edged.fetch.batches import life
from edged.fetch.batches.whereabouts import Arriving, Ending
from edged.fetch.members import schedule
from edged.live.catalog_index import Catalog
from edged.live.clock import Clock
from edged.live.edge import LiveEdge
from edged.playback.app import PLAYBACK, listening
from edged.sources.entry import Entry
from edged.store.log import Batch
from edged.store.state import open_state
from tests.rigs.link import RecordingOrigin
from tests.rigs.wire_guessers import Observed
from tests.rigs.wire_viewers import CHUNK, Fetcher, WireScene, WireViewer, video_of

MEMBERS = 5
CHUNKS_A_SECOND = 25  # the link's rate

Opener = Callable[[RecordingOrigin, WireScene, int], AbstractAsyncContextManager[Fetcher]]


def draw_evenly(edge: LiveEdge) -> AbstractContextManager[object]:
    """Draw decoys as the viewers draw videos, and keep the core's order. Which videos a batch has then says nothing,
    and whatever a guesser finds is the wire's doing. It is `edged audit` that scores the choice of decoys."""
    draw = edge.decisions.view

    async def view(video: str, client: str, *, bare: bool = False) -> Batch | None:
        batch = await draw(video, client, bare=bare)
        if batch:
            copy = video.partition("-")[0]
            others = [other for other in edge.catalog.index.ids if other.startswith(f"{copy}-") and other != video]
            random.shuffle(others)
            batch.members = tuple(member if member == video else others.pop() for member in batch.members)
        return batch

    return patch.object(edge.decisions, "view", view)


@asynccontextmanager
async def edged_fetcher(origin: RecordingOrigin, scene: WireScene, views: int) -> AsyncIterator[Fetcher]:
    """An edge with room for about four videos, so that some members are stored and some are not.

    Each view has its own copy of the catalog, so that every view is a miss and the batches are independent.
    """

    async def put_away(video: str) -> None:
        batches = app[PLAYBACK].batches
        if isinstance(found := batches.locate(video), Arriving):
            found.fetch.stop()
            while isinstance(batches.locate(video), Ending):
                await batches.change.wait(0.1)

    entries = [
        Entry(f"{copy}-{top}", f"{origin.url}/{top}", duration=scene.seconds[video_of(top)])
        for copy in range(views)
        for top in scene.tops
    ]
    with tempfile.TemporaryDirectory() as folder:
        config = load_config(
            state_dir=Path(folder), cache_size=4 * sum(map(len, origin.files.values())) // len(scene.tops)
        )
        with open_state(config.state_dir) as state:
            edge = LiveEdge(config, state, Catalog(entries), Clock())
            app = build_app(edge, config)
            async with AsyncExitStack() as stack:
                stack.enter_context(draw_evenly(edge))
                stack.push_async_callback(edge.close)
                port = await stack.enter_async_context(listening(app, "127.0.0.1", 0))
                yield Fetcher(f"http://127.0.0.1:{port}", app[PLAYBACK].batches.idle, put_away)


@asynccontextmanager
async def naive_fetcher(origin: RecordingOrigin, scene: WireScene, views: int) -> AsyncIterator[Fetcher]:
    decoys: list[asyncio.Task[None]] = []

    async def fetch_decoy(top: str) -> None:
        for path in scene.sizes[video_of(top)]:
            async with session.get(f"/{path}") as answer:
                await answer.read()

    async def relay(request: web.Request) -> web.StreamResponse:
        path = request.match_info["path"].rpartition("-")[2]
        headers = {name: request.headers[name] for name in ("Range", "User-Agent") if name in request.headers}
        async with session.get(f"/{path}", headers=headers) as answer:
            if not decoys:
                others = random.sample([top for top in scene.tops if top != path], MEMBERS - 1)
                decoys.extend(asyncio.create_task(fetch_decoy(top), name="decoy") for top in others)
            response = web.StreamResponse(status=answer.status)
            with suppress(ConnectionError):
                await response.prepare(request)
                async for block in answer.content.iter_any():
                    await response.write(block)
            return response

    async def idle() -> None:
        await asyncio.gather(*decoys)
        decoys.clear()

    app = web.Application()
    app.router.add_get("/v/{path}", relay)
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        async with aiohttp.ClientSession(origin.url) as session:
            yield Fetcher(f"http://127.0.0.1:{runner.addresses[0][1]}", idle, lambda _: asyncio.sleep(0))
    finally:
        await runner.cleanup()


async def _record(opener: Opener, scene: WireScene, habits: Sequence[str]) -> list[Observed]:
    """One edge and its origin, one view at a time."""
    batches = []
    async with (
        RecordingOrigin(scene.files, CHUNKS_A_SECOND * CHUNK, 0.005, CHUNK // 2) as origin,
        opener(origin, scene, len(habits)) as fetcher,
    ):
        for copy, habit in enumerate(habits):
            top = random.choice(scene.tops)
            await WireViewer(fetcher, scene, f"{copy}-{top}", top).behave(habit)
            await fetcher.idle()
            while not all(exchange.ended for exchange in origin.log):
                await asyncio.sleep(0.005)
            members = list(dict.fromkeys(video_of(exchange.path) for exchange in origin.log))[:MEMBERS]
            log, origin.log = [exchange for exchange in origin.log if video_of(exchange.path) in members], []
            batches.append(Observed(log, video_of(top), habit))
    return batches


async def observe(opener: Opener, scene: WireScene, habits: Sequence[str], batches: int, edges: int) -> list[Observed]:
    """The origin's log of each batch. Bytes are scaled down, with the size of a request and of a small batch."""
    turns = [habits[number % len(habits)] for number in range(batches)]
    random.shuffle(turns)
    with patch.object(life, "SMALL_BYTES", scene.small_bytes), patch.object(schedule, "CHUNK", CHUNK):
        runs = await asyncio.gather(*(_record(opener, scene, turns[edge::edges]) for edge in range(edges)))
    return [batch for run in runs for batch in run]
