"""Rounds, the roster, and the age of the model."""

import streamlit as st

from dashboard import widgets
from dashboard.edge import EdgeState, RoundRow
from dashboard.widgets import UNKNOWN, Tile, Tone
from edged.daemon.status import Rounds
from edged.units import show_duration

MOST_ROWS = 100


def federation_health(edge: EdgeState) -> tuple[Tone, str]:
    state, done = edge.summary.federation.state, widgets.count(edge.summary.rounds.done, "round")
    if not edge.summary.federation.is_on:
        return "neutral", "is off."
    if edge.is_replay:
        return "neutral", f"was simulated, with {done} finished."
    if edge.summary.state != "running":
        return "neutral", "is idle while the daemon is down."
    return ("good", f"is ready, with {done} finished.") if state == "ready" else ("warning", f"is {state}.")


def privacy_tile(rounds: Rounds) -> Tile:
    label = "Spent on federation"
    if rounds.exact:
        return Tile(label, "Unbounded", "a round had exact sums, with no noise", tone="warning")
    if rounds.epsilon is None:
        return Tile(label, "Nothing", "no view has left this edge")
    note = f"for each view, at δ = {rounds.delta:g}. A view is sent once, so rounds do not add up"
    return Tile(label, f"ε = {rounds.epsilon:.2f}", note)


def show(edge: EdgeState) -> None:
    summary, rounds = edge.summary, edge.rounds(MOST_ROWS)
    tone, state = federation_health(edge)
    widgets.notices(tone, f"Federation {state} {summary.federation.detail}")
    widgets.tiles(
        Tile("Rounds finished", f"{summary.rounds.done:,}", f"{summary.rounds.void:,} void"),
        Tile("Roster", f"{summary.rounds.roster or UNKNOWN}", "edges in the latest round"),
        _model_tile(edge),
        privacy_tile(summary.rounds),
    )
    if rounds:
        widgets.aside(f"Latest roster: {', '.join(rounds[0].roster)}")
        st.subheader("Recent rounds", anchor=False)
        columns = ("Sent", "Outcome", "Window", "Edges", "ε")
        widgets.table("Rounds", columns, map(_row, rounds), text=(0, 1))
    else:
        widgets.aside("This edge has taken part in no round. docs/household/federation.md shows how to join a cohort.")
    if refusals := summary.federation.refusals:
        st.subheader("Messages refused", anchor=False)
        widgets.aside("Since the daemon started. A few stale ones are normal after a reconnection.")
        widgets.table("Refusals", ("Reason", "Messages"), ((why, f"{times:,}") for why, times in refusals.items()))


def _model_tile(edge: EdgeState) -> Tile:
    model = edge.summary.model
    if model is None:
        return Tile("Model age", UNKNOWN, "no model has been learned")
    source = "received from the cohort" if model.source == "cohort" else "learned by this edge alone"
    return Tile("Model age", show_duration(edge.now - model.time), source)


def _row(one: RoundRow) -> tuple[str, ...]:
    outcome = {"done": "finished", None: "not known"}.get(one.outcome, f"void: {one.outcome}")
    epsilon = "exact" if one.epsilon is None else f"{one.epsilon:.2f}"
    return widgets.moment(one.time), outcome, show_duration(one.span), str(len(one.roster)), epsilon
