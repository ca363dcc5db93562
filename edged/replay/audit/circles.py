"""The audit of a replay in circles. The provider knows the video, and has to guess whose view it was."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edged.replay.audit.report import Report, Score, wilson
from edged.replay.circles import ReplayCircles
from edged.replay.driver import ReplayResult
from edged.replay.provider import circle_fetches
from edged.sources.entry import Entry

_LACKED = ("anything of a single home from outside the circle",)


@dataclass(frozen=True)
class CircleReport(Report):
    told_each_homes_past: float  # the rate of an attacker who knows every earlier view of every home

    @property
    def verdict(self) -> str:
        return (
            f"The provider knows every video that a circle fetches. It picks the home that watched in "
            f"{self.best.rate:.0%} of {self.batches:,} fetches, and a blind guess gets {self.chance:.0%}: a replay's "
            f"edges are all present and all fetch alike. That names {self.views_named:.0%} of all {self.views:,} "
            f"views. If it knew from elsewhere all that each home had watched before, it would get "
            f"{self.told_each_homes_past:.0%}."
        )


def audit_circles(result: ReplayResult, catalog: Sequence[Entry]) -> CircleReport:
    view, circles = result.provider, result.circles
    assert circles
    credits: Counter[str] = Counter()
    fetched: Counter[Hashable] = Counter()
    for edges, video, watcher in circle_fetches(view):
        evidence = {
            "edge that has fetched most": [fetched[edge] for edge in edges],
            "edge that fetched it least before": [-fetched[edge, video] for edge in edges],
        }
        credits.update({attacker: _credit(values, edges.index(watcher)) for attacker, values in evidence.items()})
        fetched.update([*edges, *((edge, video) for edge in edges)])
    count, views = len(view.sizes), len(result.trace)
    scores = [Score(name, credit / count, *wilson(credit / count, count), count) for name, credit in credits.items()]
    scores.sort(key=lambda score: -score.rate)
    chance = float(np.mean(1 / circles.sizes[view.edges]))
    told = sum(_credits_when_told(result, circles, catalog)) / (~result.hits).sum()
    named = scores[0].rate * count / views
    return CircleReport(count, chance, tuple(scores), views, named, None, True, _LACKED, float(told))


def _credits_when_told(result: ReplayResult, circles: ReplayCircles, catalog: Sequence[Entry]) -> Iterator[float]:
    """For each miss. It goes by the home's views of that show, else channel, language, category, or of anything."""
    described = {entry.id: entry for entry in catalog}
    entries = [described.get(video) or Entry(video) for video in result.provider.video_ids]
    past: defaultdict[int, Counter[Hashable]] = defaultdict(Counter)
    for edge, slot, hit in zip(circles.homes.edges.tolist(), result.slots.tolist(), result.hits.tolist(), strict=True):
        entry = entries[slot]
        traits = (entry.series, entry.channel, entry.language, entry.category, "any")
        kinds = [kind for kind in enumerate(traits) if kind[1]]
        if not hit:
            edges = circles.edges_of(circles.circle_of.item(edge))
            yield _credit([[past[other][kind] for kind in kinds] for other in edges], edges.index(edge))
        past[edge].update(kinds)


def _credit(values: Sequence[Any], truth: int) -> float:
    """A tie is broken by lot."""
    best = max(values)
    return 1 / values.count(best) if values[truth] == best else 0
