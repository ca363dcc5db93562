"""Policies side by side: from the state that replays left, or from the results of a comparison."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import streamlit as st

from dashboard import charts, widgets
from dashboard.edge import History, open_edge
from dashboard.protection import misses_in
from dashboard.sources import Inputs
from dashboard.widgets import UNKNOWN, count, percent
from edged.core.ledger import MILLIONTHS
from edged.errors import UserError
from edged.replay.compare.results import MAX_BYTES, SWEEP_TITLES, Comparison, Figures, parse_comparison

HOW_TO_REPLAY = """\
edged replay trace.csv --policy lru --state-dir lru
edged replay trace.csv --policy ppvf-plus --state-dir plus
edged dashboard --replay lru --replay plus"""
MEASURES: dict[str, tuple[Callable[[Figures], float | None], charts.Unit]] = {
    "Hit rate": (lambda figures: figures.hit_ratio, "share"),
    "Real video spotted": (lambda figures: figures.attack.rate if figures.attack else None, "share"),
    "Decoys a miss": (lambda figures: figures.decoys_per_miss, "number"),
    "Jaccard similarity": (lambda figures: figures.jaccard, "number"),
    "Budget left": (lambda figures: figures.budget_left, "share"),
    "Fall in recommender's hits": (lambda figures: figures.ncf_fall, "share"),
}


def show(sources: Inputs) -> None:
    files = sources.comparisons()
    with _showing_refusal():
        if runs := sources.runs():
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
def _read_run(edges: list[Path]) -> tuple[str, History]:
    """The policy, and the totals over all the edges."""
    hours: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for folder in edges:
        with open_edge(folder) as edge:
            policy = edge.health.policy
            for hour, totals in edge.hours().items():
                hours[hour].update(totals)
    return policy, History.of(hours, min(hours, default=0), max(hours, default=0))


def _show_runs(runs: dict[str, list[Path]]) -> None:
    st.subheader("Replays", anchor=False)
    rows, rates = [], {}
    for name, edges in runs.items():
        policy, history = _read_run(edges)
        totals, rates[name] = history.sum(), history.share("hits", "requests")
        misses = misses_in(totals)
        rows.append(
            (
                *(name, policy, f"{len(edges):,}", f"{totals['requests']:,}"),
                percent(totals["hits"], totals["requests"]),
                percent(totals["full_cover"], misses),
                f"{totals['decoys'] / misses:.2f}" if misses else UNKNOWN,
                f"{totals['charged'] / MILLIONTHS:,.0f}",
            )
        )
    columns = ("Replay", "Policy", "Edges", "Views", "Hit rate", "Misses fully covered", "Decoys a miss", "ε spent")
    widgets.table("Replays", columns, rows, text=(0, 1))
    widgets.aside(
        "These figures include the warm-up, which edged replay leaves out of its own. To look at one edge of a replay,"
        " choose it at the top of any other page."
    )
    st.subheader("Hit rate over time", anchor=False)
    charts.lines_over_time("Hit rate of each replay", rates, "share")


def _show_comparison(comparison: Comparison, key: str) -> None:
    trace, base, policies = comparison.trace, comparison.base, comparison.policies
    st.subheader("Comparison", anchor=False)
    widgets.aside(
        f"{', '.join(trace.files)}: {count(trace.scored, 'scored request')} for {count(trace.videos, 'video')} at"
        f" {count(trace.edges, 'edge')}, with a cache of {count(base.cache, 'video')},"
        f" {count(base.prefetch, 'pre-fetch', 'pre-fetches')} and a budget of {base.budget:g}."
    )
    measured = [name for name, (read, _) in MEASURES.items() if any(read(f) is not None for f in policies.values())]
    rows = ((policy, *(_cell(name, figures) for name in measured)) for policy, figures in policies.items())
    widgets.table("Policies", ("Policy", *measured), rows)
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
    if measure == "Real video spotted" and figures.attack:
        return f"{value:.1%} (chance {figures.attack.chance:.0%})"
    return f"{value:.1%}" if unit == "share" else f"{value:.2f}"
