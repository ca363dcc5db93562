"""The daemon's service inside the test's process, where the clock and the limits can be changed."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest

from edged.config import load_config
from edged.daemon import service
from edged.live.edge import LiveEdge
from edged.sources import client


@pytest.fixture
def daemon(tmp_path, monkeypatch):
    """The daemon's own service, in this process. Yields its edge, whose `sync` stands for SIGHUP."""
    monkeypatch.setattr(client, "RETRY_SECONDS", ())
    edges = asyncio.Queue()
    monkeypatch.setattr(service, "LiveEdge", lambda *parts: edges.put_nowait(edge := LiveEdge(*parts)) or edge)

    @asynccontextmanager
    async def running(*sources, **keys):
        quick = {"requests_per_second": 1e6, "fetch_ahead": "none"}
        tables = [quick | (one if isinstance(one, dict) else {"url": str(one)}) for one in sources]
        keys |= {"state_dir": tmp_path / "state", "listen": "127.0.0.1:0", "library": {"thumbnails": 0}}
        refresh = asyncio.Event()
        task = asyncio.create_task(service._serve_for_good(load_config(source=tables, **keys), None, refresh))

        async def sync():
            before = [source.next_sync for source in edge.health.sources]
            refresh.set()
            await until(
                lambda: all(s.next_sync not in (None, b) for s, b in zip(edge.health.sources, before, strict=True))
            )
            await edge.reporter.save()

        try:
            edge = await edges.get()
            await until(lambda: edge.health.url and all(source.next_sync for source in edge.health.sources))
            await edge.reporter.save()
            edge.sync = sync
            yield edge
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    return running


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)
