"""Some of a replay's edges, run in this process or in one of their own. Edges meet only between windows."""

import heapq
import math
import multiprocessing
import signal
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats
from edged.core.edge import EarlyBatch, EdgeCore, SlotBatch
from edged.core.model import Model, Window
from edged.core.next_episode import Plan
from edged.errors import UserError
from edged.replay.audience import Readings
from edged.replay.provider import BatchReason

MOST_IDLE_WINDOWS = 8  # after so many in a row without a request, the clock skips to the next request


class EdgeRequests(NamedTuple):
    """One edge's, in time order."""

    times: Floats
    videos: NDArray[np.int32]  # slots
    users: NDArray[np.int32]


class Due(NamedTuple):
    """An early batch that waits for its moment."""

    time: float
    cause: int  # the request that planned it
    plan: Plan


class EdgeRun:
    """One edge, its requests, and a compact record of what it did with them."""

    keeps_early_episodes = True

    def __init__(self, edge: EdgeCore, requests: EdgeRequests, start: float, room: list[int], *, alone: bool) -> None:
        """`room` is what each video takes of the cache. An edge that is `alone` closes its own windows."""
        self.edge, self._requests, self._room = edge, requests, room
        self._now = self._planned = start
        self._window_end = start + edge.model.span if alone and edge.model else math.inf
        self._due: list[Due] = []  # a heap
        self._watching: dict[int, int] = {}  # each user's latest request
        self.hits = array("B")  # of each request
        self.batch_times, self.causes, self.sizes = array("d"), array("i"), array("B")  # of each batch
        self.reals, self.kinds = array("i"), array("B")
        self.members = array("i")
        self.charge_counts = array("B")  # for each batch
        self.charged = array("i")
        self.ahead_times, self.ahead_videos = array("d"), array("i")

    def advance(self, until: float) -> None:
        """Play the requests before `until`, and send the early batches."""
        edge, times = self.edge, self._requests.times
        first, stop = len(self.hits), int(times.searchsorted(until))
        columns = (column[first:stop].tolist() for column in self._requests) if first < stop else ()
        for request, (now, video, user) in enumerate(zip(*columns, strict=True), first):
            self._send_early(now)
            self._reach(now)
            batch = self._request(video, now)
            self.hits.append(batch is None)
            self._watching[user] = request
            if plan := edge.plan_next(video, now):
                heapq.heappush(self._due, Due(now + plan.delay, request, plan))
            if batch:
                self._fetch(batch, BatchReason.MISS, request, now)
        self._send_early(until)

    def _send_early(self, until: float) -> None:
        """A trace does not say when a viewer left, so each stays with a video until their next request."""
        while self._due and self._due[0].time < until:
            now, cause, plan = heapq.heappop(self._due)
            if plan.is_watched and self._watching[self._requests.users.item(cause)] != cause:
                continue
            self._reach(now)
            if early := self._request_early(plan, now):
                self._fetch(early.batch, BatchReason.EARLY if early.is_wanted else BatchReason.RUN_ON, cause, now)
                if early.then:
                    heapq.heappush(self._due, Due(now + early.then.delay, cause, early.then))

    def _request(self, video: int, now: float) -> SlotBatch | None:
        return self.edge.request(video, now)

    def _request_early(self, plan: Plan, now: float) -> EarlyBatch | None:
        if early := self.edge.draw_next(plan, now):
            self.edge.sent(early.batch.members)
        return early

    def _reach(self, now: float) -> None:
        """Do what time alone brings about."""
        edge = self.edge
        if now >= self._window_end:
            self._learn_alone(now)
        while edge.ahead.good_until <= now:  # a release is due to be fetched ahead
            self.fetch_ahead(max(edge.ahead.good_until, self._planned))
        edge.ledger.advance(now - self._now)
        self._now = now

    def _fetch(self, batch: SlotBatch, kind: BatchReason, cause: int, now: float) -> None:
        edge = self.edge
        offers = [(member, self._room[member]) for member in batch.members if member not in edge.cache.sizes]
        edge.admit(offers, now, wanted=[batch.real] if kind is BatchReason.EARLY and self.keeps_early_episodes else ())
        self.batch_times.append(now)
        self.causes.append(cause)
        self.kinds.append(kind)
        self.reals.append(batch.real)
        self.sizes.append(len(batch.members))
        self.members.extend(batch.members)
        self.charge_counts.append(len(batch.charged))
        self.charged.extend(batch.charged)
        if edge.ahead.is_by_popularity:
            self.fetch_ahead(now)

    def fetch_ahead(self, now: float) -> None:
        self._planned = now
        while (video := self.edge.ahead.take(now)) is not None:
            self.ahead_times.append(now)
            self.ahead_videos.append(video)
            if video not in self.edge.cache:
                self.edge.admit([(video, self._room[video])], now)

    def _learn_alone(self, now: float) -> None:
        edge, windows = self.edge, 0
        assert edge.learner is not None
        while edge.model and now >= self._window_end:
            model = edge.learner.alone(edge.model, edge.close_window(self._window_end, edge.model.span))
            edge.adopt(model)
            windows += 1
            self._window_end = (self._window_end if windows <= MOST_IDLE_WINDOWS else now) + model.span


class Shard:
    def __init__(self, runs: Sequence[EdgeRun], readings: Readings | None, start: float) -> None:
        self._runs, self._readings, self._start = runs, readings, start

    def advance(self, until: float) -> None:
        while self._readings and (now := self._readings.next_time) < until:
            for run in self._runs:
                run.advance(now)
            counts = self._runs[0].edge.counts  # which all the edges share
            videos = np.flatnonzero(self._runs[0].edge.metadata.available(now))
            counts.read(videos, self._readings.take()[videos], now)
            for run in self._runs:
                run.edge.update_forecast()
                if now >= self._start:
                    run.fetch_ahead(now)
        for run in self._runs:
            run.advance(until)

    def close_window(self, now: float, span: float) -> list[Window]:
        return [run.edge.close_window(now, span) for run in self._runs]

    def adopt(self, model: Model) -> None:
        for run in self._runs:
            run.edge.adopt(model)

    def finish(self) -> Sequence[EdgeRun]:
        return self._runs


def _serve(pipe: Connection) -> None:
    """A worker process: it takes its shard, and then calls its methods until the other end closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, ConnectionError):
        shard = pipe.recv()
        while True:
            method, arguments = pipe.recv()
            pipe.send(method(shard, *arguments))


@contextmanager
def sharded(
    runs: Sequence[EdgeRun], readings: Readings | None, start: float, processes: int
) -> Iterator[Callable[..., list[Any]]]:
    """Yields a function that calls a method of Shard on all shards at once, and joins the lists that they return."""
    bounds = np.linspace(0, len(runs), min(processes, len(runs)) + 1).round().astype(int).tolist()
    *away, home = (Shard(runs[low:high], readings, start) for low, high in pairwise(bounds))
    # Plain pipes: an executor's helper threads would wait for this process's own shard before they sent anything.
    pipes: list[Connection] = []
    context = multiprocessing.get_context("spawn")

    def everywhere(method: Callable[..., Any], *arguments: Any) -> list[Any]:
        for pipe in pipes:
            pipe.send((method, arguments))
        last = method(home, *arguments)
        return [item for part in (*(pipe.recv() for pipe in pipes), last) for item in part or ()]

    with ExitStack() as stack:
        for _ in away:
            ours, theirs = context.Pipe()
            worker = context.Process(target=_serve, args=(theirs,), daemon=True)
            with theirs:
                worker.start()
            stack.callback(worker.join)
            pipes.append(stack.enter_context(ours))
        try:
            for pipe, shard in zip(pipes, away, strict=True):
                pipe.send(shard)
            yield everywhere
        except (EOFError, BrokenPipeError):
            raise UserError("a process of this replay ended early, perhaps for lack of memory") from None
