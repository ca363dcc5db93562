"""Runs a trace through the core: many edges on one virtual clock, which federate after each window."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Bools, Floats, Ints
from edged.core.edge import EdgeCore
from edged.core.metadata import CatalogMetadata
from edged.core.policies import build_edge, build_learner
from edged.core.randomness import RandomGenerator
from edged.core.settings import HOUR, Settings
from edged.errors import UserError
from edged.replay.audience import Audience, Readings
from edged.replay.circles import CircleRun, ReplayCircles
from edged.replay.cohort import CohortRunner, InProcess
from edged.replay.provider import BatchReason, CircleSeats, FetchedAhead, ProviderView, Sums
from edged.replay.readers.trace import Trace
from edged.replay.shard import MOST_IDLE_WINDOWS, EdgeRequests, EdgeRun, Shard, sharded
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata
from edged.units import Size

STRIDE = 20_000  # requests between reports of progress
MOST_EDGE_VIDEOS = 50_000_000  # edges times videos; each pair takes up to about 150 bytes
WORTH_A_PROCESS = 40_000  # requests


@dataclass(frozen=True)
class ReplayOptions:
    settings: Settings = field(default_factory=Settings)
    cache: str = "1%"  # a share of the trace's distinct videos, a number of videos, or a size such as 20GB
    seed: int = 0
    processes: int | None = 1  # None: as many as pay. The result does not depend on it
    audience: Trace | None = field(default=None, repr=False)  # the provider's other viewers
    counts_every: float | None = HOUR  # seconds between readings of the view counts; None: the edges get none
    alone: bool = False  # every edge learns by itself
    circle: int | None = None  # the edges form circles of so many


@dataclass(frozen=True)
class ReplayResult:
    trace: Trace
    options: ReplayOptions
    capacity: int  # videos, or bytes if `in_bytes`
    slots: NDArray[np.int32]  # of each request's video; provider.video_ids names them
    hits: Bools  # of each request
    provider: ProviderView
    causes: Ints  # for each batch: the request that missed, or that planned it
    kinds: Ints  # for each batch: its BatchReason
    charge_counts: Ints  # for each batch
    charged: NDArray[np.int32]  # the slots charged, batch after batch
    edges: Sequence[EdgeCore]  # as they ended, in the order of trace.edge_ids
    circles: ReplayCircles | None = None  # then each "edge" above is a circle

    def copies(self, edges: Ints) -> Ints:
        """How many homes download what each of these edges fetches."""
        return self.circles.sizes[edges] if self.circles else np.ones(len(edges), np.int64)

    @property
    def in_bytes(self) -> bool:
        return cache_bytes(self.options.cache) is not None

    @property
    def scored_ahead(self) -> Bools:
        """Which of `provider.ahead` came after the warm-up."""
        return np.asarray(self.provider.ahead.times >= self.trace.times[self.scored.argmax()])

    @property
    def scored_batches(self) -> Bools:
        """Which batches were caused by a scored request."""
        return self.scored[self.causes]

    @property
    def scored_misses(self) -> Bools:
        """Which of the scored batches a viewer waited for."""
        return np.asarray(self.scored_batches & (self.kinds == BatchReason.MISS))

    @property
    def fetches_per_request(self) -> float:
        """The cost in traffic: members of batches and videos fetched ahead, for each scored request."""
        fetched = (self.provider.sizes * self.copies(self.provider.edges))[self.scored_batches].sum()
        return float(fetched / self.scored.sum()) + self.ahead_per_request

    @property
    def ahead_per_request(self) -> float:
        return float(self.copies(self.provider.ahead.edges)[self.scored_ahead].sum() / self.scored.sum())

    @property
    def scored(self) -> Bools:
        return self.trace.scored

    @property
    def hit_ratio(self) -> float:
        return float(self.hits[self.scored].mean())

    @property
    def decoys_per_miss(self) -> float:
        sizes = self.provider.sizes[self.scored_misses]
        return float(sizes.mean() - 1) if len(sizes) else 0.0


def cache_bytes(cache: str) -> int | None:
    """The size of a cache that is given with a unit, such as 20GB."""
    with suppress(ValueError):
        if cache.strip()[-1:].isalpha():
            return Size.parse(cache) or None
    return None


def capacity_of(cache: str, videos: int) -> int:
    text = cache.strip()
    try:
        share = text.endswith("%")
        amount = Fraction(str(float(text.removesuffix("%"))))
        if amount > 0 and (amount <= 100 if share else amount.denominator == 1):
            return max(1, math.floor(amount * videos / 100)) if share else int(amount)
    except ValueError:
        pass
    raise UserError(f"cache size {cache!r} is not a share up to 100%, a whole number of videos or a size such as 20GB")


def slot_ids(trace: Trace, catalog: Sequence[Entry], audience: Trace | None = None) -> list[str]:
    """The videos of a replay. They are in the order of their ids, which says nothing of when each is first viewed."""
    return sorted({*trace.video_ids, *(entry.id for entry in catalog), *(audience.video_ids if audience else ())})


def replay(
    trace: Trace,
    catalog: Sequence[Entry] = (),
    options: ReplayOptions | None = None,
    progress: Callable[[int], object] = lambda done: None,
    cohort: CohortRunner | None = None,
) -> ReplayResult:
    """`progress` is told how many more requests are done. Without `cohort`, the edges federate in this process."""
    options = options or ReplayOptions()
    circles = ReplayCircles.form(trace, options.circle) if options.circle else None
    trace, run_class = (circles.merged(), CircleRun) if circles else (trace, EdgeRun)
    ids = slot_ids(trace, catalog, options.audience)
    if len(ids) * len(trace.edge_ids) > MOST_EDGE_VIDEOS:
        raise UserError(
            f"{len(trace.edge_ids):,} edges times {len(ids):,} videos is past the limit of {MOST_EDGE_VIDEOS:,}"
        )
    metadata = make_metadata(catalog, ids, all_listed=True)
    slot_of = {video: slot for slot, video in enumerate(ids)}

    def slots_of(requests: Trace) -> NDArray[np.int32]:
        return np.array([slot_of[video] for video in requests.video_ids], np.int32)[requests.videos]

    slots, start, size = slots_of(trace), float(trace.times[0]), cache_bytes(options.cache)
    others = options.audience
    audience = Audience(others.times, slots_of(others), others.users) if others else None
    capacity = size or capacity_of(options.cache, len(trace.video_ids))
    room = _sizes(metadata, ids) if size else [1] * len(ids)
    by_edge = np.argsort(trace.edges, kind="stable")
    runs: list[EdgeRun] = []
    own_requests = np.split(by_edge, np.bincount(trace.edges).cumsum()[:-1])
    for number, own in enumerate(own_requests):
        rng = RandomGenerator([options.seed, number])
        edge = build_edge(options.settings, metadata, capacity, rng, in_bytes=bool(size))
        edge.counts = runs[0].edge.counts if runs else edge.counts
        requests = EdgeRequests(trace.times[own], slots[own], trace.users[own])
        runs.append(run_class(edge, requests, start, room, alone=options.alone))
    readings = Readings(audience, options.counts_every, len(ids)) if audience and options.counts_every else None
    if options.counts_every and not audience:
        stated = np.array([(slot_of[each.id], each.views) for each in catalog if each.views is not None], np.int64)
        for run in runs if len(stated) else ():
            run.edge.set_counts(stated[:, 0], stated[:, 1], start)
    runs, sums = _run(runs, readings, trace.times, options, progress, cohort)

    hits = np.empty(len(trace), np.bool_)
    hits[by_edge] = np.concatenate([run.hits for run in runs])
    times = np.concatenate([run.batch_times for run in runs])
    causes = np.concatenate([own[run.causes] for own, run in zip(own_requests, runs, strict=True)])
    order = np.lexsort((causes, times))
    edges = trace.edges[causes[order]].astype(np.int64)

    def of_batches(parts: Sequence[Sequence[int]]) -> Ints:
        return np.concatenate(parts)[order].astype(np.int64)

    sizes, counts = of_batches([run.sizes for run in runs]), of_batches([run.charge_counts for run in runs])
    members = _interleave([run.members for run in runs], edges, sizes)
    real = members == np.repeat(of_batches([run.reals for run in runs]), sizes)
    view = ProviderView(
        times[order], edges, sizes, members, real, sums, metadata, ids, trace.edge_ids, audience, _ahead(runs)
    )
    if circles:
        edges_of = [circles.edges_of(circle) for circle in range(len(runs))]
        view = replace(view, circles=CircleSeats(circles.homes.edge_ids, edges_of, circles.homes.edges[causes[order]]))
    kinds = of_batches([run.kinds for run in runs])
    charged = _interleave([run.charged for run in runs], edges, counts)
    cores = [run.edge for run in runs]
    return ReplayResult(
        trace, options, capacity, slots, hits, view, causes[order], kinds, counts, charged, cores, circles
    )


def _sizes(metadata: CatalogMetadata, ids: Sequence[str]) -> list[int]:
    if len(unknown := np.flatnonzero(metadata.size == 0)):
        raise UserError(
            f"a cache in bytes needs each video's size, and --catalog gives none for {len(unknown):,} of"
            f" {len(ids):,}, such as {ids[unknown[0]]!r}"
        )
    sizes: list[int] = metadata.size.tolist()
    return sizes


def _ahead(runs: Sequence[EdgeRun]) -> FetchedAhead:
    times = np.concatenate([np.asarray(run.ahead_times, np.float64) for run in runs])
    videos = np.concatenate([np.asarray(run.ahead_videos, np.int32) for run in runs])
    edges = np.repeat(np.arange(len(runs)), [len(run.ahead_times) for run in runs])
    order = times.argsort(kind="stable")
    return FetchedAhead(times[order], edges[order], videos[order])


def _run(
    runs: list[EdgeRun],
    readings: Readings | None,
    times: Floats,
    options: ReplayOptions,
    progress: Callable[[int], object],
    cohort: CohortRunner | None,
) -> tuple[list[EdgeRun], list[Sums]]:
    learner, model = build_learner(options.settings), None if options.alone else runs[0].edge.model
    if learner and model and cohort is None:
        cohort = InProcess(learner, len(runs[0].edge.metadata), options.settings.noise, options.seed)
    processes = options.processes or min(os.cpu_count() or 1, 1 + len(times) // WORTH_A_PROCESS)
    sums: list[Sums] = []
    start, done, idle = float(times[0]), 0, 0
    with sharded(runs, readings, start, processes) as everywhere:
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
                if done < len(times):  # early batches and readings fall between the window's last request and its end
                    everywhere(Shard.advance, end)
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
