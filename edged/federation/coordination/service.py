"""The coordinator's MQTT client: carries packets to and from any number of cohorts over one connection."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable

from edged.federation import framing
from edged.federation.coordination.coordinator import Coordinator, Event, Finished
from edged.federation.framing import Packet, Refused, Topic
from edged.federation.link import Broker, Link, connect

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_BACKLOG = 16_384  # packets; cohorts that are due together send their vectors together


class Service:
    """`on_finish` is called with each ended window before anything about its end is sent."""

    def __init__(self, broker: Broker, on_finish: Callable[[Coordinator, Finished], None]) -> None:
        self.cohorts: dict[str, Coordinator] = {}
        self.refusals: Counter[str] = Counter()  # of packets for no cohort
        self.online = asyncio.Event()
        self._broker, self._on_finish = broker, on_finish
        self._outbox: list[Packet] = []
        self._link: Link | None = None

    def add(self, coordinator: Coordinator) -> None:
        self.cohorts[coordinator.cohort.name] = coordinator
        if self.online.is_set():
            self.dispatch(coordinator, coordinator.connected(time.time()))

    def dispatch(self, coordinator: Coordinator, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Finished):
                self._on_finish(coordinator, event)
            else:
                self._outbox.append(event)
        if self._link and self._outbox:
            self._link.wake()

    async def session(self, cohorts: str = "+") -> None:
        """Serve over one connection, until its loss raises a UserError. `cohorts` is a level of a topic filter."""
        async with connect(self._broker, "coordinator", backlog=_BACKLOG) as link:
            await link.subscribe(f"{framing.ROOT}/{cohorts}/here/+", f"{framing.ROOT}/{cohorts}/up/+")
            log.info("Connected to %s", self._broker.url)
            self._link, self._outbox = link, []
            self._each(Coordinator.connected)
            self.online.set()
            try:
                await self._serve(link)
            finally:
                self.online.clear()

    async def _serve(self, link: Link) -> None:
        tick_at = 0.0
        while True:
            while self._outbox:
                outgoing, self._outbox = self._outbox, []
                await link.send(outgoing)
            if packet := await link.receive(_TICK_SECONDS):
                self._route(packet)
            if time.monotonic() >= tick_at:
                self._each(Coordinator.tick)
                tick_at = time.monotonic() + _TICK_SECONDS

    def _each(self, action: Callable[[Coordinator, float], list[Event]]) -> None:
        for coordinator in self.cohorts.values():
            self.dispatch(coordinator, action(coordinator, time.time()))

    def _route(self, packet: Packet) -> None:
        try:
            coordinator = self.cohorts[Topic.parse(packet.topic).cohort]
        except (Refused, KeyError):
            self.refusals[framing.Reason.TOPIC.value] += 1
        else:
            self.dispatch(coordinator, coordinator.receive(packet, time.time()))
