"""Some of a replay's edges, run in this process or in one of their own. Edges meet only between windows."""

import multiprocessing
import signal
from array import array
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats
from edged.core.edge import Edge
from edged.core.model import Model, Window


class EdgeRun:
    """One edge, its requests, and a compact record of what it did with them."""

    def __init__(self, edge: Edge, times: Floats, videos: NDArray[np.int32], start: float) -> None:
        self.edge, self.times, self.videos = edge, times, videos
        self._now = start
        self.sizes = array("B")  # of each request's batch: 0 for a hit
        self.members = array("i")
        self.charge_counts = array("B")  # for each batch
        self.charged = array("i")

    def advance(self, until: float) -> None:
        """Play the requests before `until`."""
        edge, due = self.edge, slice(len(self.sizes), int(self.times.searchsorted(until)))
        for now, video in zip(self.times[due].tolist(), self.videos[due].tolist(), strict=True):
            edge.ledger.advance(now - self._now)
            self._now = now
            batch = edge.request(video, now)
            if batch is None:
                self.sizes.append(0)
                continue
            edge.admit([(member, 1) for member in batch.members], now)
            self.sizes.append(len(batch.members))
            self.members.extend(batch.members)
            self.charge_counts.append(len(batch.charged))
            self.charged.extend(batch.charged)


class Shard:
    def __init__(self, runs: Sequence[EdgeRun]) -> None:
        self._runs = runs

    def advance(self, until: float) -> None:
        for run in self._runs:
            run.advance(until)

    def close_window(self, now: float, span: float) -> list[Window]:
        return [run.edge.close_window(now, span) for run in self._runs]

    def adopt(self, model: Model) -> None:
        for run in self._runs:
            run.edge.adopt(model)

    def finish(self) -> Sequence[EdgeRun]:
        return self._runs


_resident: list[Shard] = []  # in a worker process, its one shard


def _settle(shard: Shard) -> None:
    _resident.append(shard)


def _call(method: Callable[..., Any], *arguments: Any) -> Any:
    return method(_resident[0], *arguments)


@contextmanager
def sharded(runs: Sequence[EdgeRun], processes: int) -> Iterator[Callable[..., list[Any]]]:
    """Yields a function that calls a method of Shard on all shards at once, and joins the lists that they return."""
    bounds = np.linspace(0, len(runs), min(processes, len(runs)) + 1).round().astype(int).tolist()
    *away, home = (Shard(runs[low:high]) for low, high in pairwise(bounds))
    context = multiprocessing.get_context("spawn")
    pools = [ProcessPoolExecutor(1, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) for _ in away]

    def everywhere(method: Callable[..., Any], *arguments: Any) -> list[Any]:
        futures: list[Future[Any]] = [pool.submit(_call, method, *arguments) for pool in pools]
        last = method(home, *arguments)
        return [item for part in (*(future.result() for future in futures), last) for item in part or ()]

    try:
        for future in [pool.submit(_settle, shard) for pool, shard in zip(pools, away, strict=True)]:
            future.result()
        yield everywhere
    finally:
        for pool in pools:
            pool.shutdown(cancel_futures=True)
