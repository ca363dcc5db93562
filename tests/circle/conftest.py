from contextlib import AsyncExitStack

import pytest

from edged.circle import client, gathering, plays, relay, rounds
from edged.fetch.batches import batch, life
from edged.fetch.origin import backoff
from tests.playback.conftest import Edge, scaled_down  # noqa: F401
from tests.rigs.circles import form_circle
from tests.support.mqtt import mosquitto  # noqa: F401
from tests.support.origin import FaultyOrigin


class Homes(list):
    """Edges in the test's own process. Each has an origin of its own, and all have the same catalog."""

    def __init__(self, stack, folder, broker):
        self._stack, self._folder, self.broker = stack, folder, broker

    async def build(self, size):
        for seat in range(size):
            self.append(Edge(await self._stack.enter_async_context(FaultyOrigin()), self._folder / str(seat)))
            self._stack.push_async_callback(self[-1].stop)
        form_circle([edge.state for edge in self])
        return self

    def add(self, *arguments, **fields):
        for edge in self:
            data = edge.add(*arguments, **fields)
        return data

    async def start(self, *edges, circle=None, **keys):
        for edge in edges or self:
            await edge.start(circle={"broker": self.broker.url, **(circle or {})}, **keys)

    async def until_present(self, *edges):
        edges = edges or self
        await Edge.until(lambda: all(len(edge.live.health.circle.present) == len(edges) for edge in edges))

    async def until_cached(self, video, *edges):
        await Edge.until(lambda: all(video in edge.live.cached for edge in edges or self))

    def requests(self):
        return [[(one.path, one.headers.get("Range")) for one in edge.origin.log] for edge in self]


@pytest.fixture
async def homes(mosquitto, tmp_path, monkeypatch, caplog):  # noqa: F811
    """With rounds at ten times their speed, and with players who wait for them however slow the machine is."""
    for module, name, value in (
        (plays, "PATIENCE_SECONDS", 120),
        (relay, "PATIENCE_SECONDS", 120),
        (rounds, "PAUSE_SECONDS", 0.05),
        (rounds, "FORMING_SECONDS", 0.5),
        (batch, "TICK_SECONDS", 0.25),  # grants steer these batches, and the ticks of many would fill a slow machine
        (client, "CHORE_SECONDS", 0.2),
        (backoff, "FIRST_SECONDS", 0.01),
        (backoff, "PATIENCE_SECONDS", 0.2),
    ):
        monkeypatch.setattr(module, name, value)
    async with AsyncExitStack() as stack:
        yield Homes(stack, tmp_path, mosquitto)
    errors = [record for record in caplog.get_records("call") if record.levelname == "ERROR"]
    assert not [record for record in errors if record.name.startswith("edged")]  # libraries log a killed broker


@pytest.fixture
def nobody_leaves(monkeypatch):
    """An edge or a viewer that a busy machine holds up is not taken for gone. A paused trial could be put away."""
    for module, name in (rounds, "TIMEOUT_SECONDS"), (gathering, "SILENCE_SECONDS"), (life, "PAUSE_SECONDS"):
        monkeypatch.setattr(module, name, 120)


@pytest.fixture
def impatient(homes, monkeypatch):
    for module in plays, relay:
        monkeypatch.setattr(module, "PATIENCE_SECONDS", 0.5)
