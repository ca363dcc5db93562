"""Synthetic viewers, and the past that they leave on an edge before it starts."""

import csv
import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from edged.config import Config
from edged.core.settings import DAY, HOUR
from edged.daemon.live_edge import Clock, LiveEdge, open_edge
from edged.sources.entry import Entry

PAST_SECONDS = 2 * DAY
VIEWS_PER_HOUR = 30  # on average
CONTINUES_SERIES = 0.6
POPULARITY_EXPONENT = 0.9

View = tuple[float, Entry]


class Household:
    """The viewers of one edge. All audiences find the same titles popular."""

    def __init__(self, entries: Sequence[Entry], seed: int) -> None:
        self._random = random.Random(seed)
        self._ranked = random.Random(0).sample(entries, len(entries))
        self._weights = list(itertools.accumulate(rank**-POPULARITY_EXPONENT for rank in range(1, len(entries) + 1)))
        self._following = {
            one.id: after for one, after in itertools.pairwise(entries) if one.series and one.series == after.series
        }
        self._next_episode: Entry | None = None

    def choose(self) -> Entry:
        if self._next_episode and self._random.random() < CONTINUES_SERIES:
            entry = self._next_episode
        else:
            (entry,) = self._random.choices(self._ranked, cum_weights=self._weights)
        self._next_episode = self._following.get(entry.id)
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


async def live_through(config: Config, entries: Sequence[Entry], views: Sequence[View]) -> None:
    """Put the views through a real node on a virtual clock. Sizes are counted, but no media moves."""
    now = views[0][0]
    async with open_edge(config, entries, Clock(lambda: now, lambda: now)) as live:
        sizes = {entry.id: entry.size or 0 for entry in entries}
        for time, entry in views:
            now = time
            await _watch(live, entry.id, sizes)
            await live.learning.train_if_due()


async def _watch(live: LiveEdge, video: str, sizes: Mapping[str, int]) -> None:
    batch = await live.view(video, "synthetic")
    live.served(sizes[video], hit=batch is None)
    if batch:
        fetched = {member: sizes[member] for member in batch.members}
        live.admit(fetched)
        live.add_decoy_bytes(sum(fetched.values()) - sizes[video])
        live.finish(batch, fetched, ())


def write_trace(path: Path, views: Mapping[str, Sequence[View]]) -> None:
    """The same views, by edge, as a trace for `edged replay`."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(("time", "video", "edge"))
        writer.writerows((int(time), entry.id, edge) for edge, own in views.items() for time, entry in own)
