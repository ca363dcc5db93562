"""A comparison as rows of text, for the terminal and for the page."""

from collections.abc import Callable
from typing import NamedTuple

from edged.replay.audit.report import listed
from edged.replay.compare.results import SWEEP_TITLES, Comparison, Figures, Sweep
from edged.units import show_duration

Table = list[list[str]]  # the first row is the header

POLICY_LINES = {
    "ppvf-plus": "edged's default: decoys that resemble the real video, and series and channels covered as a whole",
    "ppvf": "The paper's method: a federated point process, and decoys by the exponential mechanism",
    "sage": "The paper's baseline for budgets: ppvf with random candidates while their budgets last",
    "bestfit": "The paper's other baseline for budgets: ppvf with the most useful candidates while theirs last",
    "mav": "ppvf with each edge's own moving average of views for its model",
    "hrs": "ppvf with each edge's own hybrid point process for its model",
    "lru": "A plain cache that drops the least recently viewed video. No decoys",
    "lfu": "A plain cache that drops the least often viewed video. No decoys",
}


class Metric(NamedTuple):
    name: str
    read: Callable[[Figures], float | None]
    form: str = ".1%"

    def show(self, figures: Figures | None) -> str:
        value = self.read(figures) if figures else None
        return "-" if value is None else format(value, self.form)


HIT_RATIO = Metric("Hit ratio", lambda figures: figures.hit_ratio, ".2%")
DECOYS = Metric("Decoys a miss", lambda figures: figures.decoys_per_miss, ".2f")
TRAFFIC = Metric("Fetches a view", lambda figures: figures.fetches_per_request, ".2f")
BYTES = Metric("Bytes a byte", lambda figures: figures.bytes_per_byte, ".2f")
NAMED = Metric("Views named", lambda figures: figures.attack.views_named if figures.attack else None)
SPOTTED = Metric("Spotted", lambda figures: figures.attack.rate if figures.attack else None)
CHANCE = Metric("Chance", lambda figures: figures.attack.chance if figures.attack else None)
JACCARD = Metric("Jaccard", lambda figures: figures.jaccard, ".4f")
NCF_FALL = Metric("NCF fall", lambda figures: figures.ncf_fall)
BUDGET_LEFT = Metric("Budget left", lambda figures: figures.budget_left)

SWEEP_METRICS: dict[Sweep, tuple[Metric, ...]] = {
    "cache": (HIT_RATIO, TRAFFIC),
    "prefetch": (HIT_RATIO, TRAFFIC, SPOTTED, JACCARD, NCF_FALL),
    "budget": (HIT_RATIO, SPOTTED, JACCARD, NCF_FALL),
    "window": (HIT_RATIO,),
}


def describe(comparison: Comparison) -> list[str]:
    trace, base, audience = comparison.trace, comparison.base, comparison.audience
    lines = [
        f"Requests: {trace.requests:,}, of which {trace.scored:,} scored. Videos: {trace.videos:,}. "
        f"Users: {trace.users:,}. Edges: {trace.edges:,}{', each alone' * (comparison.alone and trace.edges > 1)}.",
        f"Base settings: cache {base.cache:,} ({cache_share(comparison, base.cache)} of the videos), "
        f"pre-fetches {base.prefetch}, budget {base.budget:g}, "
        + (f"window {base.window:g} hours, " if base.window else "")
        + f"seed {comparison.seed}.",
    ]
    if audience:
        read = f"every {show_duration(audience.counts_every)}" if audience.counts_every else "never"
        lines.append(f"Audience: {audience.requests:,} views, whose totals the edges read {read}.")
    return lines


def warnings(comparison: Comparison) -> list[str]:
    return [f"Warning: {note}." for note in comparison.notes]


def legend(comparison: Comparison) -> list[str]:
    """What the summary's less obvious columns mean."""
    lines = ["Fetches a view is the cost in traffic, decoys and fetching ahead included; with no cache at all it is 1."]
    if comparison.lacked:
        lines += [
            "Spotted is how often the best attack names the real video of a miss; Views named counts the hits too.",
            f"The attackers lacked {listed(comparison.lacked)}.",
        ]
    return lines


def policy_lines(comparison: Comparison) -> list[tuple[str, str]]:
    return [(policy, POLICY_LINES[policy]) for policy in comparison.policies if policy in POLICY_LINES]


def cache_share(comparison: Comparison, videos: float) -> str:
    """The roundest percentage that gives this many videos."""
    total = max(comparison.trace.videos, 1)
    rounded = (float(f"{100 * (videos + 0.5) / total:.{digits}g}") for digits in (1, 2, 3))
    fitting = (percent for percent in rounded if int(percent * total / 100 + 1e-9) == videos)
    return f"{next(fitting, 100 * videos / total):.3g}%"


def summary_table(comparison: Comparison) -> Table:
    every = (HIT_RATIO, TRAFFIC, BYTES, DECOYS, SPOTTED, CHANCE, NAMED, JACCARD, NCF_FALL, BUDGET_LEFT)
    policies = comparison.policies
    metrics = [metric for metric in every if any(metric.read(figures) is not None for figures in policies.values())]
    rows = ([policy, *(metric.show(figures) for metric in metrics)] for policy, figures in policies.items())
    return [["Policy", *(metric.name for metric in metrics)], *rows]


def is_measured(comparison: Comparison, sweep: Sweep, metric: Metric) -> bool:
    return any(point.sweep == sweep and metric.read(point.figures) is not None for point in comparison.points)


def sweep_table(comparison: Comparison, sweep: Sweep, metric: Metric) -> Table:
    series = comparison.series(sweep)
    values = sorted({value for points in series.values() for value in points})
    rows = ([policy, *(metric.show(points.get(value)) for value in values)] for policy, points in series.items())
    return [["Policy", *(f"{value:g}" for value in values)], *rows]


def as_text(comparison: Comparison) -> str:
    parts = [
        "\n".join(describe(comparison) + warnings(comparison)),
        _aligned(summary_table(comparison)),
        "\n".join(f"{policy:9}  {line}" for policy, line in policy_lines(comparison)),
        "\n".join(legend(comparison)),
    ]
    if comparison.ncf_unprotected is not None:
        parts.append(f"NCF's hit rate with each viewer's own history: {comparison.ncf_unprotected:.1%}")
    for sweep in comparison.sweeps():
        for metric in SWEEP_METRICS[sweep]:
            if is_measured(comparison, sweep, metric):
                table = _aligned(sweep_table(comparison, sweep, metric))
                parts.append(f"{metric.name} by {SWEEP_TITLES[sweep].lower()}\n{table}")
    return "\n\n".join(parts)


def _aligned(table: Table) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in table)
