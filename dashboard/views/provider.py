"""Recent batches as the provider saw them, and how well it could pick out the real video."""

import streamlit as st

from dashboard import widgets
from dashboard.answers import TONES
from dashboard.audits import AUDITS, StoredAudit
from dashboard.edge import EdgeState
from dashboard.widgets import Tile, count, percent
from edged.findings.privacy import misses_in

MOST_BATCHES = 25


def show(edge: EdgeState) -> None:
    if edge.health.circle:
        _circle(edge)
    audit = AUDITS.latest(edge.folder, misses_in(edge.summary.total))
    if isinstance(audit, StoredAudit):
        _audit(audit)
    else:
        widgets.notices("neutral", audit)
    st.subheader("Recent batches", anchor=False)
    widgets.aside(
        "Each line is one batch, in the order sent: a video and its decoys, for a miss, for Watch later or for a next"
        " episode. The provider also learns when it happened and that it came from this edge."
    )
    batches = edge.batches(MOST_BATCHES, reveal=st.toggle("Show which one was watched"))
    if batches:
        widgets.batches(batches)
    else:
        widgets.notices("neutral", "The log holds no batch. The next miss will appear here, unless log.keep is 0.")


def _circle(edge: EdgeState) -> None:
    st.subheader("The circle's fetches", anchor=False)
    widgets.aside(f"{edge.summary.circle.detail} The provider sees each of these from every edge that joined in.")
    if fetches := edge.circle_fetches(MOST_BATCHES):
        rows = ((widgets.moment(time), title, str(edges)) for time, title, edges in fetches)
        widgets.table("The circle's fetches", ("Fetched", "Video", "Edges that joined in"), rows, text=(0, 1))
    st.subheader("Outside the circle", anchor=False)


def _audit(report: StoredAudit) -> None:
    best, tone = report.best, TONES.get(report.assessment, "neutral")
    batches = count(report.batches, "batch", "batches")
    widgets.tiles(
        Tile("Real video spotted", percent(best.rate), f"by the best attack, in {batches}", tone=tone),
        Tile("Chance", percent(report.chance), "what a blind guess gets"),
        Tile("95% interval", f"{best.low:.0%} to {best.high:.0%}", "of the best attack's rate"),
    )
    widgets.notices(tone, report.verdict)
    with st.expander("Every attack tried"):
        rows = (
            (score.attacker, percent(score.rate), f"{score.low:.0%} to {score.high:.0%}") for score in report.scores
        )
        widgets.table("Attacks", ("Attack", "Right", "95% interval"), rows)
        widgets.aside("A measurement, not a guarantee: the provider also sees other edges, and may attack better.")
