"""What a householder asks first, and under it the traffic and whether everything runs."""

from collections import Counter
from collections.abc import Iterator

import streamlit as st

from dashboard import answers, charts, widgets
from dashboard.audits import AUDITS
from dashboard.edge import EdgeState, History
from dashboard.protection import judge
from dashboard.views.cache import use_tile
from dashboard.views.federation import federation_health
from dashboard.widgets import Tile, Tone, count, percent
from edged.core.settings import DAY
from edged.findings.advice import are_behind_proxy
from edged.findings.privacy import misses_in
from edged.units import show_duration, show_size

PERIODS = {"24 hours": DAY, "7 days": 7 * DAY, "30 days": 30 * DAY, "All": None}


def show(edge: EdgeState) -> None:
    summary, audit = edge.summary, AUDITS.latest(edge.folder, misses_in(edge.summary.total))
    widgets.findings(finding for finding in summary.findings if finding.grade == "FAIL")
    widgets.verdict(*judge(summary, edge.health, audit))
    steps = answers.advice(edge, audit)
    widgets.answers(
        answers.views_named(summary, audit),
        answers.cost(summary, edge.history(None if edge.is_replay else answers.COST_DAYS * DAY).sum()),
        question="What should I change?",
        steps=steps or [answers.why_no_advice(summary, audit)],
        note=edge.adviser.how_to_apply if steps else "",
    )
    widgets.findings(finding for finding in summary.findings if finding.grade != "FAIL")
    widgets.aside(" ".join(_running(edge)))
    default = "All" if edge.is_replay else "24 hours"
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader("Views and traffic", anchor=False)
        period = st.segmented_control(
            "Period", list(PERIODS), default=default, required=True, label_visibility="collapsed"
        )
    history = edge.history(PERIODS[period or default])
    totals = history.sum()
    widgets.tiles(_hits(totals), _cover(edge, totals), _decoys(edge, totals), use_tile(summary))
    if totals["requests"]:
        _charts(edge, history)
    else:
        widgets.aside("The charts appear with the first view in this period.")


def _running(edge: EdgeState) -> Iterator[str]:
    """What works. What does not is among the findings."""
    summary, health = edge.summary, edge.health
    if summary.state == "running":
        yield f"The edge has run for {show_duration(edge.now - health.started)}."
    yield f"Its catalog has {count(summary.videos, 'video')}."
    if health.origin_answered is not None:
        yield f"The site last delivered one {show_duration(edge.now - health.origin_answered)} ago."
    if summary.circle.present and health.circle:
        yield f"In the circle, {health.circle.attendance}."
    if summary.federation.is_on:
        yield f"Federation {federation_health(edge)[1]}"


def _hits(totals: Counter[str]) -> Tile:
    played = totals["hit_bytes"] + totals["miss_bytes"]
    by_bytes = f", and {percent(totals['hit_bytes'], played)} of bytes" if played else ""
    note = f"{totals['hits']:,} of {count(totals['requests'], 'view')} came from the cache{by_bytes}"
    note += ". Playing those sent the provider no request"
    return Tile("Hit rate", percent(totals["hits"], totals["requests"]), note)


def _cover(edge: EdgeState, totals: Counter[str]) -> Tile:
    full, misses = totals["full_cover"], misses_in(totals)
    if (together := totals["circle_fetches"]) and not misses:
        note = f"on average, in {count(together, 'fetch', 'fetches')} of the circle"
        return Tile("Edges that joined in", f"{totals['circle_edges'] / together:.1f}", note, tone="good")
    note = f"{full:,} with all decoys, {totals['partial_cover']:,} with some, {totals['bare']:,} with none"
    tone: Tone = "good" if full == misses else "warning" if edge.health.prefetch else "bad"
    if not edge.health.prefetch and are_behind_proxy(edge.health.sources):
        tone = "neutral"
    return Tile("Downloads with all their decoys", percent(full, misses), note, tone=tone)


def _decoys(edge: EdgeState, totals: Counter[str]) -> Tile:
    if edge.is_replay:
        return Tile("Decoys fetched", f"{totals['decoys']:,}", "a replay counts videos, not bytes")
    played = show_size(totals["hit_bytes"] + totals["miss_bytes"])
    return Tile("Decoy traffic", show_size(totals["decoy_bytes"]), f"with fetching ahead, for {played} played")


def _charts(edge: EdgeState, history: History) -> None:
    rates, cover, cost = st.columns(3, gap="medium")
    with rates:
        st.subheader("Played from the cache", anchor=False)
        series = {"Views": history.share("hits", "requests")}
        if not edge.is_replay:
            series["Bytes"] = history.share("hit_bytes", "hit_bytes", "miss_bytes")
        charts.lines_over_time("Hit rate over time", series, "share")
    with cover:
        st.subheader(f"Misses, {history.each}", anchor=False)
        kinds = {"All decoys": "full_cover", "Some": "partial_cover", "None": "bare"}
        misses = {label: history.column(name) for label, name in kinds.items()}
        charts.bars_over_time("Misses", misses, "number", history.step, (charts.TEAL, charts.AMBER, charts.RED))
    with cost:
        st.subheader(f"Traffic, {history.each}", anchor=False)
        if edge.is_replay:
            kinds = {"Hits": "hits", "Decoys": "decoys"}
        else:
            kinds = {"Hits": "hit_bytes", "Misses": "miss_bytes", "Decoys": "decoy_bytes"}
        traffic = {label: history.column(name) for label, name in kinds.items()}
        colours = (charts.TEAL, charts.GREY) if edge.is_replay else (charts.TEAL, charts.BLUE, charts.GREY)
        charts.bars_over_time("Traffic", traffic, "number" if edge.is_replay else "bytes", history.step, colours)
