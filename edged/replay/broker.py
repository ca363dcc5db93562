"""Replay's rounds through a real broker, with the daemon's client and the coordinator's service."""

import asyncio
import contextlib
import math
import os
import secrets
import threading
import time
from collections.abc import AsyncIterator, Collection, Coroutine, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from edged.core.arrays import Bools, Ints
from edged.core.model import Learner, Model, Window
from edged.core.settings import HOUR
from edged.errors import UserError
from edged.federation import framing, noise
from edged.federation.coordination.coordinator import Coordinator, Finished, Progress, Timing
from edged.federation.coordination.service import Service
from edged.federation.edge import Release, Status
from edged.federation.framing import Packet, Topic
from edged.federation.keys import MAX_EDGES, Cohort, Identity
from edged.federation.link import Broker, connect
from edged.federation.messages import MAX_NOISE, GlobalModel, Outcome
from edged.federation.participation.client import Client, Pins
from edged.federation.participation.participant import Rules

PATIENCE_SECONDS = 120.0

_T = TypeVar("_T")


class SimulatedEdge:
    """A client's host whose slots are the coordinator's rows, and whose next window is set from outside."""

    def __init__(self) -> None:
        self.window: Window | None = None
        self.model: Model | None = None
        self.status: Status | None = None
        self.warm = asyncio.Event()
        self.catalog: Bools = np.zeros(0, np.bool_)

    def slots_of(self, videos: Collection[str]) -> Ints:
        return np.arange(len(videos))

    def listed(self) -> Bools:
        return self.catalog

    def model_signed_at(self) -> None:
        return None

    async def fault(self) -> str:
        return ""

    def last_release(self) -> None:
        return None

    async def take_window(self, release: Release) -> Window:
        window, self.window = self.window, None
        if window is None:
            raise UserError("no window was set")
        return window

    async def adopt(self, model: Model, signed_at: float) -> None:
        self.model = model
        self.warm.set()

    def record_outcome(self, window: int, outcome: str) -> None:
        """The fleet learns it from the coordinator."""

    def report(self, status: Status) -> None:
        self.status = status


class Fleet:
    """A coordinator and its cohorts on one event loop. Each edge has its own connection, and keys made for the run."""

    def __init__(self, broker: Broker, rules: Rules, videos: Sequence[str], cohorts: int = 1) -> None:
        """Each cohort has `rules.min_roster` edges, so that a roster without one of them is refused."""
        self._broker, self._rules, self._videos = broker, rules, list(videos)
        self._identity = Identity("coordinator", os.urandom(32))
        self._service = Service(broker, lambda coordinator, end: self._ends[coordinator.cohort.name].put_nowait(end))
        self.edges = {
            f"replay-{secrets.token_hex(8)}": [SimulatedEdge() for _ in range(rules.min_roster)] for _ in range(cohorts)
        }
        self._ends: dict[str, asyncio.Queue[Finished]] = {name: asyncio.Queue() for name in self.edges}
        self._tasks: list[asyncio.Task[Any]] = []

    @contextlib.asynccontextmanager
    async def running(self, seed: int | None = None) -> AsyncIterator[None]:
        """With a seed, the edges' noise is the same in every run."""
        topics = "+" if len(self.edges) > 1 else next(iter(self.edges))
        self._tasks = [asyncio.create_task(self._service.session(topics), name="replay-coordinator")]
        try:
            await self._wait(self._service.online.wait())
            for name, edges in self.edges.items():
                self._start_cohort(name, edges, seed)
                for edge in edges:
                    await self._wait(edge.warm.wait())
            yield
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            with contextlib.suppress(UserError):
                await self._clear_retained()

    async def learn(self, cohort: str, windows: Sequence[Window]) -> Model:
        for edge, window in zip(self.edges[cohort], windows, strict=True):
            edge.window = window
        coordinator = self._service.cohorts[cohort]
        self._service.dispatch(coordinator, coordinator.call(time.time(), windows[0].hours * HOUR))
        end = await self._wait(self._ends[cohort].get(), (1 + self._rules.learner.iterations) * PATIENCE_SECONDS)
        if end.outcome != Outcome.DONE:
            raise UserError(f"a round through {self._broker.url} was void: {end.outcome}")
        return coordinator.progress.global_model.model

    def _start_cohort(self, name: str, edges: Sequence[SimulatedEdge], seed: int | None) -> None:
        identities = [Identity(f"edge-{number}", os.urandom(32)) for number in range(len(edges))]
        cohort = Cohort(name, self._identity.card, [identity.card for identity in identities])
        learner = self._rules.learner
        progress = Progress(GlobalModel(learner.initial(len(self._videos)), self._videos), closed_at=0.0)
        self._service.add(Coordinator(self._identity, cohort, learner, progress, Timing(math.inf, PATIENCE_SECONDS)))
        for number, (edge, identity) in enumerate(zip(edges, identities, strict=True)):
            entropy: noise.Entropy = os.urandom if seed is None else np.random.default_rng([seed, number]).bytes
            client = Client(edge, self._broker, _fixed(identity, cohort), self._rules, entropy)
            self._tasks.append(asyncio.create_task(client.run(), name=f"{name}-{identity.card.name}"))

    async def _wait(self, awaited: Coroutine[Any, Any, _T], timeout: float = PATIENCE_SECONDS) -> _T:
        """Ends at once, with the coordinator's error, if that loses the broker."""
        task, service = asyncio.create_task(awaited, name="replay-wait"), self._tasks[0]
        try:
            await asyncio.wait((task, service), timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            if service.done():
                service.result()
            if not task.done():
                raise UserError(f"nothing came through {self._broker.url}: does it allow the topics {framing.ROOT}/#?")
            return task.result()
        finally:
            task.cancel()

    async def _clear_retained(self) -> None:
        if not self._service.cohorts:
            return
        async with connect(self._broker, "coordinator") as link:
            for name, coordinator in self._service.cohorts.items():
                parts = framing.part_count(len(coordinator.progress.global_model.pack()))
                await link.send(Packet(Topic(name, "model").topic(part), b"", retained=True) for part in range(parts))


def _fixed(identity: Identity, cohort: Cohort) -> Pins:
    return lambda: (identity, cohort)


class ThroughBroker:
    """A cohort for the replay driver. Its event loop has a thread, to keep the connections alive between windows."""

    def __init__(self, fleet: Fleet, loop: asyncio.AbstractEventLoop) -> None:
        self._fleet, self._loop = fleet, loop

    def learn(self, windows: Sequence[Window]) -> Model:
        (cohort,) = self._fleet.edges
        return asyncio.run_coroutine_threadsafe(self._fleet.learn(cohort, windows), self._loop).result()


@contextlib.contextmanager
def through_broker(
    url: str, learner: Learner, videos: Sequence[str], edges: int, deviation: float, seed: int
) -> Iterator[ThroughBroker]:
    """`videos` are the ids of replay's slots, and `deviation` is the noise on each summed count."""
    if not 2 <= edges <= MAX_EDGES or deviation > MAX_NOISE:
        raise UserError(f"--broker needs 2 to {MAX_EDGES} edges, and a noise of at most {MAX_NOISE:g}")
    fleet = Fleet(Broker(url), Rules(learner, deviation, edges, min_window=0), videos)
    stack = contextlib.AsyncExitStack()
    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        runner.run(stack.enter_async_context(fleet.running(seed)))
        thread = threading.Thread(target=loop.run_forever, name="replay-broker")
        thread.start()
        try:
            yield ThroughBroker(fleet, loop)
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            runner.run(stack.aclose())
