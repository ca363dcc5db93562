"""Policies side by side: from the state that replays left, or from the results of a comparison."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean

import streamlit as st

from dashboard import charts, widgets
from dashboard.audits import AUDITS, RUNNING, StoredAudit
from dashboard.edge import History, open_edge
from dashboard.inputs import Inputs
from dashboard.widgets import UNKNOWN, count, percent
from edged.core.ledger import MILLIONTHS
from edged.errors import UserError
from edged.findings.privacy import misses_in
from edged.replay.compare import tables
from edged.replay.compare.results import MAX_BYTES, SWEEP_TITLES, Comparison, Figures, parse_comparison

AUDITED_EDGES = 3  # each takes a process of its own some seconds
AUDIT_CHECK_SECONDS = 3
HOW_TO_REPLAY = """\
edged replay trace.csv --policy lru --state-dir lru
edged replay trace.csv --policy ppvf-plus --state-dir plus
edged dashboard --replay lru --replay plus"""
MEASURES: dict[str, tuple[Callable[[Figures], float | None], charts.Unit]] = {
    "Spotted": (lambda figures: figures.attack.rate if figures.attack else None, "share"),
    "Views named": (lambda figures: figures.attack.views_named if figures.attack else None, "share"),
    "Fetches a view": (lambda figures: figures.fetches_per_request, "number"),
    "Bytes a byte": (lambda figures: figures.bytes_per_byte, "number"),
    "Hit rate": (lambda figures: figures.hit_ratio, "share"),
    "Decoys a miss": (lambda figures: figures.decoys_per_miss, "number"),
    "Jaccard similarity": (lambda figures: figures.jaccard, "number"),
    "Budget left": (lambda figures: figures.budget_left, "share"),
    "Fall in recommender's hits": (lambda figures: figures.ncf_fall, "share"),
}


def show(inputs: Inputs) -> None:
    files = inputs.comparisons()
    with _showing_refusal():
        if runs := inputs.runs():
            _show_runs(runs)
        elif not files:
            widgets.notices("neutral", "Nothing is open. Replay a trace under some policies, and name the results:")
            st.code(HOW_TO_REPLAY, language=None)
    for file in files:
        with _showing_refusal(), file.open("rb") as stream:
            _show_comparison(parse_comparison(stream.read(MAX_BYTES + 1), str(file)), str(file))
    if upload := st.file_uploader("Open the compare.json that `edged compare` wrote", type="json"):
        with _showing_refusal():
            _show_comparison(parse_comparison(upload.getvalue(), upload.name), "upload")


@contextmanager
def _showing_refusal() -> Iterator[None]:
    """One file that cannot be read does not hide the others."""
    try:
        yield
    except (UserError, OSError) as error:
        widgets.notices("bad", str(error))


@st.cache_data(ttl=60, show_spinner=False)
def _read_run(edges: list[Path]) -> tuple[str, History, list[int]]:
    """The policy, the totals over all the edges, and each edge's misses."""
    misses = []
    hours: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for folder in edges:
        with open_edge(folder) as edge:
            policy = edge.health.policy
            misses.append(misses_in(edge.summary.total))
            for hour, totals in edge.hours().items():
                hours[hour].update(totals)
    return policy, History.of(hours, min(hours, default=0), max(hours, default=0)), misses


def _show_runs(runs: dict[str, list[Path]]) -> None:
    st.subheader("Replays", anchor=False)
    _table_of_runs(runs)
    widgets.aside(
        "Spotted is how often the audit picks the real video out of a miss. Here it knows only what the"
        f" {AUDITED_EDGES} busiest edges stored, so a provider may do better. Fetches a view is the cost of the misses"
        " with their decoys, without fetching ahead; with no edge at all it is 1. These figures include the"
        " warm-up, which edged replay leaves out. To look at one edge of a replay, choose it at the top of any"
        " other page."
    )
    st.subheader("Hit rate over time", anchor=False)
    rates = {name: _read_run(edges)[1].share("hits", "requests") for name, edges in runs.items()}
    charts.lines_over_time("Hit rate of each replay", rates, "share")


@st.fragment(run_every=AUDIT_CHECK_SECONDS)
def _table_of_runs(runs: dict[str, list[Path]]) -> None:
    rows = []
    with _showing_refusal():
        for name, edges in runs.items():
            policy, history, misses_of_edges = _read_run(edges)
            totals, misses = history.sum(), sum(misses_of_edges)
            rows.append(
                (
                    *(name, policy, _spotted(dict(zip(edges, misses_of_edges, strict=True)), totals)),
                    f"{(misses + totals['decoys']) / totals['requests']:.2f}" if totals["requests"] else UNKNOWN,
                    percent(totals["hits"], totals["requests"]),
                    percent(totals["full_cover"], misses),
                    f"{totals['decoys'] / misses:.2f}" if misses else UNKNOWN,
                    *(f"{totals['charged'] / MILLIONTHS:,.0f}", f"{len(edges):,}", f"{totals['requests']:,}"),
                )
            )
    columns = ("Replay", "Policy", "Spotted", "Fetches a view", "Hit rate", "Misses fully covered")
    widgets.table("Replays", (*columns, "Decoys a miss", "Budget spent", "Edges", "Views"), rows, text=(0, 1))


def _spotted(misses: dict[Path, int], totals: Counter[str]) -> str:
    """Over the busiest edges together. A miss without decoys needs no audit."""
    if not totals["decoys"]:
        return "100% (no decoys)" if any(misses.values()) else UNKNOWN
    busiest = sorted(filter(misses.get, misses), key=misses.__getitem__, reverse=True)[:AUDITED_EDGES]
    outcomes = [AUDITS.latest(edge, misses[edge]) for edge in busiest]
    reports = [outcome for outcome in outcomes if isinstance(outcome, StoredAudit)]
    if RUNNING in outcomes or not reports:
        return "being audited" if RUNNING in outcomes else "no audit"
    weights = [report.batches for report in reports]
    rate, chance = fmean((each.best.rate for each in reports), weights), fmean((r.chance for r in reports), weights)
    return f"{rate:.1%} (chance {chance:.0%})"


def _show_comparison(comparison: Comparison, key: str) -> None:
    trace, base, policies = comparison.trace, comparison.base, comparison.policies
    st.subheader("Comparison", anchor=False)
    widgets.aside(
        f"{', '.join(trace.files)}: {count(trace.scored, 'scored request')} for {count(trace.videos, 'video')} at"
        f" {count(trace.edges, 'edge')}, with a cache of {count(base.cache, 'video')},"
        f" {count(base.prefetch, 'decoy')} and a budget of {base.budget:g}."
    )
    widgets.notices("warning", *tables.warnings(comparison))
    measured = [name for name, (read, _) in MEASURES.items() if any(read(f) is not None for f in policies.values())]
    rows = ((policy, *(_cell(name, figures) for name in measured)) for policy, figures in policies.items())
    widgets.table("Policies", ("Policy", *measured), rows)
    widgets.aside(" ".join(tables.legend(comparison)))
    if not measured or not comparison.sweeps():
        return
    read, unit = MEASURES[st.selectbox("Measure", measured, key=f"measure {key}", width=260)]
    columns = st.columns(2, gap="medium")
    for position, sweep in enumerate(comparison.sweeps()):
        series = {
            policy: {f"{value:g}": read(points[value]) for value in sorted(points)}
            for policy, points in comparison.series(sweep).items()
        }
        with columns[position % 2]:
            charts.lines(SWEEP_TITLES[sweep], series, unit, SWEEP_TITLES[sweep], list(policies))


def _cell(measure: str, figures: Figures) -> str:
    read, unit = MEASURES[measure]
    value = read(figures)
    if value is None:
        return UNKNOWN
    if measure == "Spotted" and figures.attack:
        return f"{value:.1%} (chance {figures.attack.chance:.0%})"
    return f"{value:.1%}" if unit == "share" else f"{value:.2f}"
