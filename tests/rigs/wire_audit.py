"""Viewers with habits, and the two fetchers whose traffic the wire audit judges."""

import asyncio
import random
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import aiohttp
from aiohttp import web
from yarl import URL

from edged.config import load_config
from edged.daemon.catalog_index import Catalog
from edged.daemon.live_edge import SYSTEM_CLOCK, LiveEdge
from edged.fetch.schedule import CHUNK
from edged.proxy.app import PROXY, build_app, listening
from edged.sources.entry import Entry
from edged.store.log import Batch
from edged.store.state import open_state
from tests.rigs.link import RecordingOrigin, media_playlist
from tests.rigs.wire_guessers import Observed, WireVerdict, judge, video_of

VIDEOS = 40
HABITS = ("to the end", "leaves early", "pauses", "seeks")
CHUNKS_A_SECOND = 25  # the link's rate: a batch takes about a second
PAUSE_SECONDS = 0.2


class Fetcher(NamedTuple):
    url: str
    idle: Callable[[], Awaitable[object]]


class WireReport(NamedTuple):
    every_viewer: WireVerdict
    seeking_viewers: WireVerdict  # only they can change the traffic, and the others would dilute what they give away


Opener = Callable[[RecordingOrigin], AbstractAsyncContextManager[Fetcher]]


def make_videos(chunk: int) -> dict[str, bytes]:
    """From 2 to 8 chunks each."""
    rng, files = random.Random(0), {}
    for number in range(VIDEOS):
        size, name = int(chunk * rng.uniform(2, 8)), f"video{number}"
        if number % 2:
            files[f"{name}.mp4"] = bytes(size)
        else:
            segments = [f"{name}.{index}.ts" for index in range(rng.randint(5, 10))]
            files |= {f"{name}.m3u8": media_playlist(segments)} | dict.fromkeys(segments, bytes(size // len(segments)))
    return files


def _tops(files: Mapping[str, bytes]) -> list[str]:
    return [path for path in files if not path.endswith(".ts")]


class EvenDecoys(LiveEdge):
    """Draws decoys as the viewers draw videos, and keeps the core's order. Which videos a batch has then says nothing,
    and whatever a guesser finds is the wire's doing. It is `edged audit` that scores the choice of decoys."""

    async def view(self, video: str, client: str, *, bare: bool = False, avoid: Collection[str] = ()) -> Batch | None:
        batch = await super().view(video, client, bare=bare, avoid=avoid)
        if batch:
            others = sorted({entry.id for entry in self.entries()} - {video, *self.cached()})
            random.shuffle(others)
            batch.members = tuple(member if member == video else others.pop() for member in batch.members)
        return batch


@asynccontextmanager
async def edged_fetcher(origin: RecordingOrigin) -> AsyncIterator[Fetcher]:
    """An edge with room for about four videos, so that some members are stored and some are not."""
    entries = [Entry(path, f"{origin.url}/{path}") for path in _tops(origin.files)]
    with tempfile.TemporaryDirectory() as folder:
        config = load_config(state_dir=Path(folder), cache_size=4 * sum(map(len, origin.files.values())) // VIDEOS)
        with open_state(config.state_dir) as state:
            edge = EvenDecoys(config, state, Catalog(entries), SYSTEM_CLOCK)
            app = build_app(edge, config)
            async with AsyncExitStack() as stack:
                stack.push_async_callback(edge.close)
                port = await stack.enter_async_context(listening(app, "127.0.0.1", 0))
                yield Fetcher(f"http://127.0.0.1:{port}", app[PROXY].idle)


@asynccontextmanager
async def naive_fetcher(origin: RecordingOrigin) -> AsyncIterator[Fetcher]:
    decoys: list[asyncio.Task[None]] = []

    async def fetch_decoy(top: str) -> None:
        for path in (path for path in origin.files if video_of(path) == video_of(top)):
            async with session.get(f"/{path}") as answer:
                await answer.read()

    async def relay(request: web.Request) -> web.StreamResponse:
        path = request.match_info["path"]
        headers = {name: request.headers[name] for name in ("Range", "User-Agent") if name in request.headers}
        async with session.get(f"/{path}", headers=headers) as answer:
            if not decoys:
                others = random.sample([top for top in _tops(origin.files) if top != path], 4)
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
            yield Fetcher(f"http://127.0.0.1:{runner.addresses[0][1]}", idle)
    finally:
        await runner.cleanup()


async def _watch_file(player: aiohttp.ClientSession, url: URL, size: int, habit: str, rng: random.Random) -> None:
    async with player.get(url, headers={"Range": "bytes=0-"}) as answer:
        await answer.content.readexactly(size // 20)
        if habit == "pauses":
            await asyncio.sleep(PAUSE_SECONDS)
        if habit in ("pauses", "to the end"):
            await answer.content.read()
    if habit == "seeks":
        async with player.get(url, headers={"Range": f"bytes={int(size * rng.uniform(0.3, 1))}-"}) as answer:
            await answer.read()


async def _watch_segments(player: aiohttp.ClientSession, url: URL, habit: str, rng: random.Random) -> None:
    async with player.get(url) as answer:
        first, *rest = [url.join(URL(line)) for line in (await answer.text()).split() if not line.startswith("#")]
    skipped = {"leaves early": len(rest), "seeks": int(len(rest) * rng.uniform(0.3, 1))}.get(habit, 0)
    for segment in (first, *rest[skipped:]):
        async with player.get(segment) as answer:
            await answer.read()
        if segment is first and habit == "pauses":
            await asyncio.sleep(PAUSE_SECONDS)


async def _record(
    opener: Opener, files: Mapping[str, bytes], chunk: int, count: int, first_habit: int
) -> list[Observed]:
    """One edge and its origin, one view at a time."""
    rng, batches = random.Random(), list[Observed]()
    async with RecordingOrigin(files, CHUNKS_A_SECOND * chunk, 0.005, chunk // 4) as origin, opener(origin) as fetcher:
        while len(batches) < count:
            top, habit = rng.choice(_tops(files)), HABITS[(first_habit + len(batches)) % len(HABITS)]
            url, headers = URL(f"{fetcher.url}/v/{top}"), {"User-Agent": f"player/{rng.random()}"}
            async with aiohttp.ClientSession(headers=headers, raise_for_status=True) as player:
                if top.endswith(".mp4"):
                    await _watch_file(player, url, len(files[top]), habit, rng)
                else:
                    await _watch_segments(player, url, habit, rng)
            await fetcher.idle()
            while not all(exchange.ended for exchange in origin.log):
                await asyncio.sleep(0.005)
            if origin.log:
                batches.append(Observed(origin.log, video_of(top), habit))
                origin.log = []
    return batches


async def audit(opener: Opener, batches: int, edges: int, confidence: float, chunk: int = CHUNK) -> WireReport:
    files = make_videos(chunk)
    runs = await asyncio.gather(*(_record(opener, files, chunk, -(-batches // edges), n) for n in range(edges)))
    observed = [batch for run in runs for batch in run]
    seeks = [batch for batch in observed if batch.habit == "seeks"]
    return WireReport(judge(observed, files, confidence), judge(seeks, files, confidence))
