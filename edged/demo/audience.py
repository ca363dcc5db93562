"""Synthetic viewers, and the past that they leave on an edge before it starts."""

import csv
import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from edged.config import Config
from edged.core.settings import DAY, HOUR
from edged.demo.site_videos import DemoVideo
from edged.live.clock import Clock
from edged.live.edge import LiveEdge, open_edge
from edged.parsing.naming import split_episode
from edged.sources.entry import Entry
from edged.store.counts import Reading

PAST_SECONDS = 2 * DAY
VIEWS_PER_HOUR = 12  # on average
CONTINUES_SERIES = 0.6

View = tuple[float, Entry]
Videos = Sequence[tuple[Entry, DemoVideo]]  # as the edge knows each, and as the site does


class Household:
    """The viewers of one edge. They like what the site's other viewers like."""

    def __init__(self, videos: Videos, seed: int) -> None:
        self._random = random.Random(seed)
        self._entries = [entry for entry, _ in videos]
        self._weights = list(itertools.accumulate(video.views_per_hour for _, video in videos))
        shows = [(split_episode(entry.title)[0], entry) for entry in self._entries]
        self._episode_after = {one.id: after for (a, one), (b, after) in itertools.pairwise(shows) if a and a == b}
        self._next_episode: Entry | None = None

    def choose(self) -> Entry:
        if self._next_episode and self._random.random() < CONTINUES_SERIES:
            entry = self._next_episode
        else:
            (entry,) = self._random.choices(self._entries, cum_weights=self._weights)
        self._next_episode = self._episode_after.get(entry.id)
        return entry

    def past(self, now: float) -> Iterator[View]:
        """Views up to `now`, with a busy time and a quiet time in each day."""
        time = now - PAST_SECONDS
        while True:
            busyness = 1 + 0.6 * math.cos(2 * math.pi * (time - now) / DAY)
            time += self._random.expovariate(busyness * VIEWS_PER_HOUR / HOUR)
            if time >= now:
                return
            yield time, self.choose()


async def live_through(config: Config, videos: Videos, views: Sequence[View]) -> None:
    """Put the views and hourly view counts through a real edge on a virtual clock.

    Sizes are counted, but no media moves.
    """
    now, counted, entries = views[0][0], -math.inf, [entry for entry, _ in videos]
    async with open_edge(config, entries, Clock(lambda: now, lambda: now)) as live:
        sizes = {entry.id: entry.size or 0 for entry in entries}
        slots = np.array([live.catalog.index.slots[entry.id] for entry in entries])
        for time, entry in views:
            now = time
            if now - counted >= HOUR:
                counted = now
                live.updates.set_counts(Reading(now, slots, np.array([video.views_at(now) for _, video in videos])))
            await _watch(live, entry.id, sizes)
            await live.learning.train_if_due()


async def _watch(live: LiveEdge, video: str, sizes: Mapping[str, int]) -> None:
    batch = await live.decisions.view(video, "synthetic")
    live.recorder.served(sizes[video], hit=batch is None)
    if batch:
        fetched = {member: sizes[member] for member in batch.members}
        live.cached.admit(fetched)
        decoy_bytes = sum(fetched.values()) - sizes[video]
        live.recorder.fetched_unplayed(decoy_bytes)
        live.allowance.spend(decoy_bytes)
        live.recorder.finish(batch, fetched, ())


def write_trace(path: Path, views: Mapping[str, Sequence[View]]) -> None:
    """The same views, by edge, as a trace for `edged replay`."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(("time", "video", "edge"))
        writer.writerows((int(time), entry.id, edge) for edge, own in views.items() for time, entry in own)
