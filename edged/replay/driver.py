"""Runs a trace through the core: many edges on one virtual clock, which federate after each window."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Bools, Floats, Ints
from edged.core.edge import EdgeCore
from edged.core.policies import build_edge, build_learner
from edged.core.randomness import RandomGenerator
from edged.core.settings import Settings
from edged.errors import UserError
from edged.replay.cohort import CohortRunner, InProcess
from edged.replay.provider import ProviderView, Sums
from edged.replay.readers.trace import Trace
from edged.replay.shard import EdgeRun, Shard, sharded
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata

STRIDE = 20_000  # requests between reports of progress
MOST_IDLE_WINDOWS = 8  # after so many in a row without a request, the clock skips to the next request
MOST_EDGE_VIDEOS = 50_000_000  # edges times videos; each pair takes up to about 150 bytes
WORTH_A_PROCESS = 40_000  # requests


@dataclass(frozen=True)
class ReplayOptions:
    settings: Settings = field(default_factory=Settings)
    cache: str = "1%"  # a share of the trace's distinct videos, or a number of videos
    seed: int = 0
    processes: int | None = 1  # None: as many as pay. The result does not depend on it


@dataclass(frozen=True)
class ReplayResult:
    trace: Trace
    options: ReplayOptions
    capacity: int
    slots: NDArray[np.int32]  # of each request's video; provider.video_ids names them
    hits: Bools  # of each request; the batches of `provider` are the others, in the same order
    provider: ProviderView
    charge_counts: Ints  # for each batch
    charged: NDArray[np.int32]  # the slots charged, batch after batch
    edges: Sequence[EdgeCore]  # as they ended, in the order of trace.edge_ids

    @property
    def scored(self) -> Bools:
        return after_warm_up(self.trace.times)

    @property
    def hit_ratio(self) -> float:
        return float(self.hits[self.scored].mean())

    @property
    def decoys_per_miss(self) -> float:
        sizes = self.provider.sizes[self.scored[~self.hits]]
        return float(sizes.mean() - 1) if len(sizes) else 0.0


def after_warm_up(times: Floats) -> Bools:
    """Which requests are scored: the first third of the time span is warm-up."""
    return np.asarray(times >= times[0] + (times[-1] - times[0]) / 3)


def capacity_of(cache: str, videos: int) -> int:
    text = cache.strip()
    try:
        share = text.endswith("%")
        amount = Fraction(str(float(text.removesuffix("%"))))
        if amount > 0 and (amount <= 100 if share else amount.denominator == 1):
            return max(1, math.floor(amount * videos / 100)) if share else int(amount)
    except ValueError:
        pass
    raise UserError(f"cache size {cache!r} is neither a share up to 100%, such as 1%, nor a whole number of videos")


def slot_ids(trace: Trace, catalog: Sequence[Entry]) -> list[str]:
    """The videos of a replay. They are in the order of their ids, which says nothing of when each is first viewed."""
    return sorted({*trace.video_ids, *(entry.id for entry in catalog)})


def replay(
    trace: Trace,
    catalog: Sequence[Entry] = (),
    options: ReplayOptions | None = None,
    progress: Callable[[int], object] = lambda done: None,
    cohort: CohortRunner | None = None,
) -> ReplayResult:
    """`progress` is told how many more requests are done. Without `cohort`, the edges federate in this process."""
    options = options or ReplayOptions()
    ids = slot_ids(trace, catalog)
    if len(ids) * len(trace.edge_ids) > MOST_EDGE_VIDEOS:
        raise UserError(
            f"{len(trace.edge_ids):,} edges times {len(ids):,} videos is past the limit of {MOST_EDGE_VIDEOS:,}"
        )
    metadata = make_metadata(catalog, ids, all_listed=True)
    slot_of = {video: slot for slot, video in enumerate(ids)}
    slots = np.array([slot_of[video] for video in trace.video_ids], np.int32)[trace.videos]
    capacity = capacity_of(options.cache, len(trace.video_ids))
    by_edge = np.argsort(trace.edges, kind="stable")
    runs = [
        EdgeRun(
            build_edge(options.settings, metadata, capacity, RandomGenerator([options.seed, number])),
            trace.times[own],
            slots[own],
            float(trace.times[0]),
        )
        for number, own in enumerate(np.split(by_edge, np.bincount(trace.edges).cumsum()[:-1]))
    ]
    runs, sums = _run(runs, trace.times, options, progress, cohort)

    fetched = np.empty(len(trace), np.uint8)
    fetched[by_edge] = np.concatenate([run.sizes for run in runs])
    missed = fetched > 0
    edges, sizes = trace.edges[missed].astype(np.int64), fetched[missed].astype(np.int64)
    members = _interleave([run.members for run in runs], edges, sizes)
    real = members == np.repeat(slots[missed], sizes)
    view = ProviderView(trace.times[missed], edges, sizes, members, real, sums, metadata, ids, trace.edge_ids)
    counts = _interleave([run.charge_counts for run in runs], edges, np.ones_like(sizes)).astype(np.int64)
    charged = _interleave([run.charged for run in runs], edges, counts)
    return ReplayResult(trace, options, capacity, slots, ~missed, view, counts, charged, [run.edge for run in runs])


def _run(
    runs: list[EdgeRun],
    times: Floats,
    options: ReplayOptions,
    progress: Callable[[int], object],
    cohort: CohortRunner | None,
) -> tuple[list[EdgeRun], list[Sums]]:
    learner, model = build_learner(options.settings), runs[0].edge.model
    if learner and cohort is None:
        cohort = InProcess(learner, len(runs[0].edge.metadata), options.settings.noise, options.seed)
    processes = options.processes or min(os.cpu_count() or 1, 1 + len(times) // WORTH_A_PROCESS)
    sums: list[Sums] = []
    start, done, idle = float(times[0]), 0, 0
    with sharded(runs, processes) as everywhere:
        while done < len(times):
            end = start + model.span if model else math.inf
            due = int(times.searchsorted(end))
            idle = 0 if due > done else idle + 1
            while done < due:
                stop = min(done + STRIDE, due)
                everywhere(Shard.advance, np.nextafter(times[stop - 1], math.inf))
                progress(stop - done)
                done = stop
            if cohort and model:
                model = cohort.learn(everywhere(Shard.close_window, end, model.span))
                everywhere(Shard.adopt, model)
                if len(runs) > 1:
                    sums.append(Sums(start, end, model.sums))
            start = end if idle < MOST_IDLE_WINDOWS else float(times[done])
        return everywhere(Shard.finish), sums


def _interleave(parts: Sequence[Sequence[int]], edges: Ints, counts: Ints) -> NDArray[np.int32]:
    """Merge the edges' records into time order, where batch k of all has `counts[k]` items from edge `edges[k]`."""
    owners = np.repeat(edges.astype(np.int32), counts)
    merged = np.empty(len(owners), np.int32)
    merged[np.argsort(owners, kind="stable")] = np.concatenate([np.asarray(part, np.int32) for part in parts])
    return merged
