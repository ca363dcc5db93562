import time
from contextlib import ExitStack, closing

import msgspec
import pytest

from edged.sources import client
from edged.sources.config import SourceConfig, named
from edged.sources.records import SyncProgress
from edged.sources.sync.load import Loader


class Calendar:
    def __init__(self):
        self._real, self._ahead = time.time, 0

    def now(self):
        return self._real() + self._ahead

    def advance(self, seconds):
        self._ahead += seconds


@pytest.fixture
def clock(monkeypatch):
    """The time of day, for the edge and the mock sites alike. Timeouts and pauses do not go by it."""
    calendar = Calendar()
    monkeypatch.setattr(time, "time", calendar.now)
    return calendar


@pytest.fixture
def loader(monkeypatch):
    """Makes loaders that do not pace their requests or pause after a fault."""
    monkeypatch.setattr(client, "RETRY_SECONDS", (0, 0, 0))
    with ExitStack() as stack:

        def make(url, folder=None, **options):
            (config,) = named([SourceConfig(url=str(url), **{"requests_per_second": 1e6} | options)])
            made = stack.enter_context(closing(Loader(config, folder)))
            # Whatever a test leads a sync to note must be readable after a restart.
            stack.callback(
                lambda: msgspec.msgpack.decode(msgspec.msgpack.encode(made.records.progress), type=SyncProgress)
            )
            return made

        yield make
