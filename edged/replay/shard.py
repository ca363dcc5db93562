"""Some of a replay's edges, run in this process or in one of their own. Edges meet only between windows."""

import multiprocessing
import signal
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats
from edged.core.edge import EdgeCore
from edged.core.model import Model, Window
from edged.errors import UserError


class EdgeRun:
    """One edge, its requests, and a compact record of what it did with them."""

    def __init__(self, edge: EdgeCore, times: Floats, videos: NDArray[np.int32], start: float) -> None:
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


def _serve(pipe: Connection) -> None:
    """A worker process: it takes its shard, and then calls its methods until the other end closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, ConnectionError):
        shard = pipe.recv()
        while True:
            method, arguments = pipe.recv()
            pipe.send(method(shard, *arguments))


@contextmanager
def sharded(runs: Sequence[EdgeRun], processes: int) -> Iterator[Callable[..., list[Any]]]:
    """Yields a function that calls a method of Shard on all shards at once, and joins the lists that they return."""
    bounds = np.linspace(0, len(runs), min(processes, len(runs)) + 1).round().astype(int).tolist()
    *away, home = (Shard(runs[low:high]) for low, high in pairwise(bounds))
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
