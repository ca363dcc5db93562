"""A comparison as one HTML page, which runs no script and loads nothing."""

from collections.abc import Iterator
from html import escape
from importlib.resources import files

from edged.replay.compare import charts, tables
from edged.replay.compare.results import SWEEP_TITLES, Comparison, Sweep
from edged.replay.compare.tables import HIT_RATIO, JACCARD, NCF_FALL, SPOTTED, TRAFFIC, Metric, Table
from edged.replay.metrics import CDF_STEPS

_SHORT_TITLES: dict[Sweep, str] = {
    "cache": "cache size",
    "prefetch": "pre-fetches",
    "budget": "budget",
    "window": "update interval",
}


def as_html(comparison: Comparison) -> str:
    names = comparison.trace.files
    title = escape("Policies compared on " + (", ".join(names) if len(names) <= 3 else f"{len(names)} files"))
    sections = (
        f'<h2>{heading}</h2><p>{text}</p><div class="figures">{"".join(figures)}</div>'
        for heading, text, figures in _sections(comparison)
        if any(figures)
    )
    policies = (f"<dt>{policy}</dt><dd>{escape(line)}</dd>" for policy, line in tables.policy_lines(comparison))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
        f"<title>{title}</title><style>{files(__package__).joinpath('page.css').read_text('utf-8')}</style></head>\n"
        f"<body><h1>{title}</h1>{_paragraphs(tables.describe(comparison))}"
        f"{_paragraphs(tables.warnings(comparison), 'warning')}\n"
        f'<div class="summary">{_table(tables.summary_table(comparison))}</div>'
        f'<dl class="policies">{"".join(policies)}</dl>{_paragraphs(tables.legend(comparison))}'
        "<p>Each figure is from one replay. A chart changes one of the base settings and keeps the "
        "others.</p>\n" + "\n".join(sections) + "</body></html>\n"
    )


def _paragraphs(lines: list[str], style: str = "") -> str:
    return "".join(f'<p class="{style}">{escape(line)}</p>' for line in lines)


def _sections(comparison: Comparison) -> Iterator[tuple[str, str, list[str]]]:
    yield (
        "Hit ratio",
        "The share of requests served from the cache, of which the provider learns nothing. Higher is better.",
        _along_sweeps(comparison, HIT_RATIO),
    )
    yield (
        "Traffic",
        "Videos fetched from the provider for each view: what the cover costs. Lower is better.",
        _along_sweeps(comparison, TRAFFIC),
    )
    yield (
        "Can the provider spot the real video?",
        "How often the best attacker of the audit picks the real video out of a batch, warm-up included. The nearer "
        "to chance, the better; a cleverer attacker may do better than these.",
        [_attack_figure(comparison), *_along_sweeps(comparison, SPOTTED)],
    )
    yield (
        "Jaccard similarity",
        "The overlap between what a viewer watched and all that their edge fetched. Lower is better, but any extra "
        "fetch lowers it, also one that fools nobody.",
        _along_sweeps(comparison, JACCARD),
    )
    yield (
        "Fall in a recommender's hit rate",
        f"Knowing each viewer's own history, an NCF recommender puts their last video in its top 10 of 100 for "
        f"{comparison.ncf_unprotected or 0:.1%} of viewers; a blind one would for 10%. The fall is the percentage "
        "points that it loses when it knows only what their edge fetched. Higher is better.",
        _along_sweeps(comparison, NCF_FALL),
    )
    yield (
        "Remaining budgets",
        "Each video's budget at the end of the trace, averaged over the edges. A curve that rises late means that "
        "most videos have most of theirs. ppvf-plus renews its budgets, so its curve is of the last period.",
        [_budget_figure(comparison)],
    )


def _along_sweeps(comparison: Comparison, metric: Metric) -> list[str]:
    figures = []
    for sweep in comparison.sweeps():
        if metric in tables.SWEEP_METRICS[sweep] and tables.is_measured(comparison, sweep, metric):
            settings = sorted({point.value for point in comparison.points if point.sweep == sweep})
            parts = {_SHORT_TITLES[sweep]: settings}
            if sweep == "cache" and len(settings) >= 5:  # on one axis the large caches would flatten the small ones
                middle = len(settings) // 2
                parts = {"cache size: small": settings[: middle + 1], "cache size: large": settings[middle:]}
            for title, part in parts.items():
                chart = _sweep_chart(comparison, sweep, metric, part)
                figures.append(
                    _figure(f"{metric.name} by {title}", chart, tables.sweep_table(comparison, sweep, metric))
                )
    return figures


def _sweep_chart(comparison: Comparison, sweep: Sweep, metric: Metric, settings: list[float]) -> str:
    lines = {
        policy: [(at, value) for at in settings if (value := metric.read(points[at])) is not None]
        for policy, points in comparison.series(sweep).items()
    }
    if metric is SPOTTED:  # chance when every decoy is there
        lines[charts.CHANCE] = [
            (at, 1 / (1 + (at if sweep == "prefetch" else comparison.base.prefetch))) for at in settings
        ]
    if sweep == "cache":
        shares = {at: tables.cache_share(comparison, at) for at in settings}
        x = charts.Axis("Cache size (share of the videos)", shares, logarithmic=True)
    else:
        x = charts.Axis(SWEEP_TITLES[sweep], {at: f"{at:g}" for at in settings}, logarithmic=sweep == "window")
    values = [value for line in lines.values() for _, value in line]
    # Hit ratios differ by a few points, which an axis from zero would hide.
    y = charts.value_axis(metric.name, values, percent="%" in metric.form, from_zero=metric is not HIT_RATIO)
    return charts.line_chart(lines, x, y) + charts.legend(list(lines))


def _attack_figure(comparison: Comparison) -> str:
    attacks = {policy: figures.attack for policy, figures in comparison.policies.items() if figures.attack}
    if not attacks:
        return ""
    rows = (
        [policy, f"{attack.low:.1%} to {attack.high:.1%}", f"{attack.chance:.1%}", attack.attacker]
        for policy, attack in attacks.items()
    )
    key = '<ul class="legend"><li>The upright stroke is chance, at the sizes that the policy\'s batches had. '
    key += "The thin line is the 95% confidence interval.</li></ul>"
    table = [["Policy", "95% interval", "Chance", "Best attacker"], *rows]
    return _figure("Spotted at the base settings", charts.attack_chart(attacks) + key, table)


def _budget_figure(comparison: Comparison) -> str:
    curves = {policy: figures.budget_cdf for policy, figures in comparison.policies.items() if figures.budget_cdf}
    if not curves:
        return ""
    # The axis starts at the last tenth that no curve has visibly left the floor at.
    tenth = CDF_STEPS // 10
    flat = (step for step in range(0, CDF_STEPS, tenth) if all(cdf[step] < 0.005 for cdf in curves.values()))
    steps = range(max(flat, default=0), CDF_STEPS + 1)
    x = charts.Axis("Budget left", {step: f"{step / CDF_STEPS:.0%}" for step in steps[::tenth]})
    y = charts.value_axis("Share of videos", [0, 1], percent=True)
    lines = {policy: [(step, cdf[step]) for step in steps] for policy, cdf in curves.items()}
    rows = ([policy, *(f"{cdf[step]:.1%}" for step in steps[::tenth])] for policy, cdf in curves.items())
    chart = charts.line_chart(lines, x, y, steps=True) + charts.legend(list(lines))
    return _figure("Share of videos with at most this much left", chart, [["Policy", *x.ticks.values()], *rows])


def _figure(caption: str, chart: str, numbers: Table) -> str:
    details = f"<details><summary>Numbers</summary>{_table(numbers)}</details>"
    return f"<figure><figcaption>{caption}</figcaption>{chart}{details}</figure>"


def _table(table: Table) -> str:
    header, *rows = ([escape(text) for text in row] for row in table)
    head = "".join(f'<th scope="col">{text}</th>' for text in header)
    body = "".join(
        f'<tr><th scope="row">{name}</th>{"".join(f"<td>{text}</td>" for text in texts)}</tr>' for name, *texts in rows
    )
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
