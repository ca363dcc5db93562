import asyncio
import time

import pytest

from edged.background import downloads
from edged.live.catalog_index import Catalog
from edged.web.routes import LISTS
from tests.playback.conftest import edge, origin, scaled_down
from tests.web.conftest import library

__all__ = ["edge", "library", "origin", "scaled_down"]


class Home:
    """A household that uses the edge's lists."""

    def __init__(self, edge):
        self.edge = edge

    @property
    def lists(self):
        return self.edge.app[LISTS]

    async def put(self, path, status=204, method="PUT", **headers):
        answer = await self.edge.get(path, method, **headers)
        assert answer.status == status, answer.body
        return answer.body.decode()

    async def delete(self, path, status=204):
        return await self.put(path, status, "DELETE")

    def stages(self):
        return {each.video: each.stage.name for each in self.lists.later.standings.all()}

    async def settled(self):
        """Wait until every video of Watch later has had its batch, and all of those have ended."""
        stored = self.edge.live.lists
        await self.edge.until(
            lambda: all(item.is_served for item in stored.later.values()) and self.edge.queue_is_idle()
        )
        await self.beats()

    async def beats(self):
        await asyncio.sleep(8 * downloads.BEAT_SECONDS)

    def upload(self, channel, number, size=2000, days_old=0.0):
        video = f"{channel}{number}"
        released = time.time() - days_old * 86400
        self.edge.add(video, size, title=f"Film of {channel}", channel=channel, size=size, released=released)
        return video

    def add_channels(self, names):
        for channel in names:
            for number in range(3):
                self.upload(channel, number, days_old=60 - 20 * number)

    async def publish(self):
        await self.edge.live.updates.set_catalog(Catalog(self.edge.entries.values()))

    async def sync(self):
        """Take in the catalog, and fetch ahead until nothing more can be."""
        await self.publish()
        await self.edge.fetch_planned()

    def take_log(self):
        log, self.edge.origin.log = self.edge.origin.log, []
        return [(exchange.target, exchange.headers, exchange.sent) for exchange in log]

    async def start_afresh(self, name, **keys):
        await self.edge.stop()
        self.edge.state = self.edge.state.with_name(f"state-{name}")
        self.take_log()
        await self.edge.start(**keys)


@pytest.fixture
def home(edge, monkeypatch):
    monkeypatch.setattr(downloads, "BEAT_SECONDS", 0.01)
    monkeypatch.setattr("edged.background.queue.RETRY_SECONDS", (0.02, 0.02))
    monkeypatch.setattr("edged.background.queue.OUTAGE_SECONDS", (0.02,))
    monkeypatch.setattr("edged.background.queue.HOLD_SECONDS", (0,))
    monkeypatch.setattr("edged.fetch.batches.uplink.LULL_SECONDS", 0)
    return Home(edge)


@pytest.fixture
def soon_stored(monkeypatch):
    """The members that have come are stored without a second's wait for one that is held back."""
    monkeypatch.setattr("edged.fetch.batches.placement.SETTLE_SECONDS", 0.05)
