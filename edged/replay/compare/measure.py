"""Replays a trace once, and takes the figures of a comparison."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edged.replay import metrics
from edged.replay.audit import Report, audit_replay
from edged.replay.compare.plan import Run, Study
from edged.replay.compare.results import Attack, Figures
from edged.replay.driver import ReplayOptions, ReplayResult, replay
from edged.replay.readers.trace import Trace
from edged.replay.summary import summarise
from edged.sources.entry import Entry


@dataclass(frozen=True)
class Measured:
    figures: Figures  # without ncf_fall, which needs another run's ncf_unprotected
    scored: int
    ncf_unprotected: float | None
    lacked: Sequence[str]


@dataclass(frozen=True)
class SharedInputs:
    """What all the replays of a comparison share."""

    trace: Trace
    catalog: Sequence[Entry]
    plan: Study
    options: ReplayOptions = field(default_factory=ReplayOptions)  # for the audience, and whether edges are alone

    def measure(self, run: Run, thorough: bool, progress: Callable[[int], object]) -> Measured:
        options = replace(self.options, settings=run.settings, cache=str(run.cache), seed=self.plan.seed)
        result = replay(self.trace, self.catalog, options, progress)
        summary = summarise(result)
        report = audit_replay(result, self.catalog) if thorough and self.plan.audit else None
        left = metrics.budget_left([edge.ledger for edge in result.edges]) if run.settings.prefetch else None
        exposed, unprotected = self._recommend(result, run) if thorough and self.plan.ncf else (None, None)
        figures = Figures(
            result.hit_ratio,
            result.decoys_per_miss,
            summary["jaccard"],
            budget_left=None if left is None else float(left.mean()),
            budget_cdf=None if left is None else metrics.cumulative_shares(left),
            attack=_attack(report) if report else None,
            ncf_hit_rate=exposed,
            fetches_per_request=result.fetches_per_request,
            bytes_per_byte=summary["bytes_per_byte"],
        )
        return Measured(figures, summary["requests"], unprotected, report.lacked if report else ())

    def _recommend(self, result: ReplayResult, run: Run) -> tuple[float | None, float | None]:
        """The recommender's hit rate on what this run exposed; and, from the first run only, with no protection."""
        from edged.replay import ncf  # PyTorch is an extra

        views, videos, seed = metrics.scored_views(result), len(result.provider.video_ids), self.plan.seed
        quiz = ncf.make_quiz(views, videos, seed)
        if quiz is None:
            return None, None
        scored, batches = result.scored, result.scored_batches
        causes = np.repeat((scored.cumsum() - 1)[result.causes[batches]], result.provider.sizes[batches])
        exposed = ncf.hit_rate_exposed(metrics.scored_exposure(result), causes, quiz, videos, seed)
        return exposed, ncf.hit_rate_unprotected(views, quiz, videos, seed) if run == self.plan.first else None


def _attack(report: Report) -> Attack:
    best, channels = report.best, report.channels.named if report.channels else None
    return Attack(
        best.rate, best.low, best.high, report.chance, best.attacker, report.views_named, report.assessment, channels
    )
