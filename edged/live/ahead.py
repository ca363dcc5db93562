"""The core's plan of what to fetch ahead, in video ids."""

from edged.core.edge import EdgeCore
from edged.live.catalog import LiveCatalog
from edged.live.clock import Clock
from edged.live.learning import Learning


class LivePlan:
    def __init__(self, core: EdgeCore, catalog: LiveCatalog, learning: Learning, clock: Clock) -> None:
        self._plan, self._catalog, self._learning, self._clock = core.ahead, catalog, learning, clock

    def update(self) -> None:
        names = self._catalog.index.metadata.source_names
        self._plan.set_modes({name: self._catalog.sources.fetch_ahead(name) for name in names})
        self._plan.update(self._clock.now())
