import asyncio
import functools
import random
from contextlib import AsyncExitStack

import aiohttp
import pytest
from yarl import URL

from edged.background.ahead import fetch_next
from edged.config import load_config
from edged.core.randomness import RandomGenerator
from edged.daemon.app import build_app
from edged.fetch.batches import batch, life, seeks
from edged.fetch.batches.dispatch import Dispatch
from edged.fetch.members import member, schedule
from edged.fetch.origin import backoff
from edged.kinds import BatchKind
from edged.live.edge import open_edge
from edged.playback import misses
from edged.playback.app import PLAYBACK, listening
from edged.sources.entry import Entry
from edged.store.lists import QueueState
from edged.store.log import Batch
from edged.store.reader import read_state
from tests.playback.films import CHUNK
from tests.support.new_state import lay_out_databases
from tests.support.origin import FaultyOrigin


@functools.lru_cache
def random_bytes(seed, size):
    return random.Random(seed).randbytes(size)


class Edge:
    """An edge in the test's own process, in front of a recording origin."""

    def __init__(self, origin, folder):
        self.origin, self.state = origin, folder / "state"
        self.entries = {}
        self._running = AsyncExitStack()

    def add(self, video, content, path=None, **fields):
        """Put a video in the catalog and at the origin. `content` is its bytes, or their number."""
        data = random_bytes(video, content) if isinstance(content, int) else content
        self.origin.files[path or video] = data
        self.entries[video] = Entry(video, f"{self.origin.url}/{path or video}", **fields)
        return data

    def add_five(self, size):
        """Then every first miss has the other four as its decoys."""
        return {video: self.add(video, size) for video in "abcde"}

    async def start(self, **keys):
        await self.stop()
        lay_out_databases(self.state)
        enter, config = self._running.enter_async_context, load_config(state_dir=self.state, **keys)
        self.live = await enter(open_edge(config, list(self.entries.values()), rng=RandomGenerator(1)))
        app = self.app = build_app(self.live, config)
        self.playback, self.port = app[PLAYBACK], await enter(listening(app, "127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.port}"
        self.session = await enter(aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)))

    async def stop(self):
        await self._running.aclose()

    def open(self, path, method="GET", **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return self.session.request(method, URL(self.url + path, encoded=True), headers=headers)

    async def get(self, path, method="GET", **headers):
        """The answer, with its bytes as `body`."""
        async with self.open(path, method, **headers) as response:
            response.body = await response.read()
        return response

    async def play(self, video, **headers):
        """Fetch a video, and wait for the end of its batch."""
        response = await self.get(f"/v/{video}", **headers)
        await self.playback.batches.idle()
        return response

    async def fetch_planned(self):
        """Fetch ahead until nothing more can be."""
        while await fetch_next(self.live.plan, self.playback.downloads):
            await self.until(lambda: not any(fetch.is_ahead for fetch in self.playback.batches._live))

    async def fetch_ahead(self, video):
        """As if the plan had named it. Gives its size with the last byte, or None."""
        batch = Batch(0, (video,), video, (), "repeat", kind=BatchKind.AHEAD)
        download = self.playback.downloads.send(BatchKind.AHEAD, Dispatch.drawn(batch)).members[0].download
        await self.until(lambda: download.is_finished)
        return None if download.failure else download.body.end

    def queue_is_idle(self):
        return all(batch.state is QueueState.GIVEN_UP for batch in self.live.lists.queue.values())

    def media_bytes(self):
        return sum(path.stat().st_size for path in self.state.glob("media/*.data"))

    async def query(self, sql):
        await self.live.save(fully=True)
        with read_state(self.state) as state:
            return [tuple(row) for row in state.execute(sql)]

    def totals(self):
        return self.live.recorder.totals()

    @staticmethod
    async def until(condition):
        async with asyncio.timeout(30):
            while not condition():
                await asyncio.sleep(0.005)


@pytest.fixture
async def origin():
    async with FaultyOrigin() as origin:
        yield origin


@pytest.fixture
async def edge(origin, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(backoff, "FIRST_SECONDS", 0.01)
    monkeypatch.setattr(backoff, "PATIENCE_SECONDS", 0.2)
    edge = Edge(origin, tmp_path)
    yield edge
    await edge.stop()
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


@pytest.fixture
def scaled_down(monkeypatch):
    for module, name, value in (
        (schedule, "CHUNK", CHUNK),
        (schedule, "LONG_CELLS", 1),
        (life, "SMALL_BYTES", 0),
        (life, "CATCH_UP_SECONDS", 0.15),
        (life, "REACTION_SECONDS", 0.01),
        (member, "SILENCE_SECONDS", 60),
        (life, "PAUSE_SECONDS", 0.15),
        (batch, "TICK_SECONDS", 0.02),
        (seeks, "REACTION_SECONDS", 0),
        (misses, "RETRY_SECONDS", 0),
    ):
        monkeypatch.setattr(module, name, value)
