"""The privacy budget: what it limits, how fast it goes, where, and when it comes back."""

import math
from collections import Counter
from collections.abc import Iterable

import streamlit as st

from dashboard import charts, widgets
from dashboard.edge import EdgeState
from dashboard.views.federation import privacy_tile
from dashboard.widgets import Tile, count, percent
from edged.core.ledger import MILLIONTHS
from edged.units import show_duration

MOST_ROWS = 50
MOST_BARS = 20
NOT_LIMITED = (
    "How often the provider guesses the real video, which is always among those fetched. The Overview measures that.",
    "What the provider learns from when you watch, from what the decoys have in common, or from many misses together.",
    "Watching. Every video plays, whatever its budget.",
)


def show(edge: EdgeState) -> None:
    summary, budgets, spending = edge.summary, edge.summary.budgets, edge.spending()
    widgets.findings(finding for finding in summary.findings if finding.key == "disk.ledger_lost")
    limits, does_not = st.columns(2)
    with limits:
        widgets.points("What the budget limits", _limits(edge))
    with does_not:
        widgets.points("What it does not limit", NOT_LIMITED)
    whole = budgets.each * summary.videos
    spent = f"{budgets.spent:,.10g} of {whole:,.10g} over all videos; {budgets.lifetime:,.10g} ever"
    widgets.tiles(
        Tile("Budget spent", percent(budgets.spent, whole), spent, budgets.spent / whole if whole else None),
        Tile("Videos at their limit", f"{budgets.videos_exhausted:,}", f"of {summary.videos:,} in the catalog"),
        _run_out_tile(edge, spending),
        Tile("Budgets renew", "Never", f"under {summary.policy}")
        if budgets.renews_in is None
        else Tile("Budgets renew", f"in {show_duration(budgets.renews_in)}", "counted while the edge runs"),
    )
    with st.expander("For those who know differential privacy: epsilon and delta"):
        _guarantees(edge)
    if budgets.lifetime:
        _charts(edge, spending)
    _ledger(edge)


def _limits(edge: EdgeState) -> list[str]:
    health = edge.health
    if not health.prefetch:
        return ["Nothing: this edge fetches no decoys, so it spends no budget."]
    cover = "can still be a decoy, but is no longer weighed so" if health.policy == "ppvf-plus" else "is no decoy"
    return [
        "How much the decoys give away of your taste. The edge prefers decoys that you may watch later, so it rations"
        " that. There is nothing for you to do here.",
        f"Each video has a budget of {health.budget:g}, and pays {health.cost:g} whenever it is weighed against your"
        f" viewing. At its limit it {cover}.",
    ]


def _guarantees(edge: EdgeState) -> None:
    health = edge.health
    widgets.tiles(
        Tile("One choice of a decoy", f"ε = {health.cost:g}", "given the candidates, which are not private"),
        Tile("Each video's budget", f"ε = {health.budget:g}", "the sum over the choices that it was a candidate in"),
        privacy_tile(edge.summary.rounds),
    )
    widgets.aside(
        "Epsilon (ε) bounds how much likelier your viewing can make any outcome: by a factor of e to the ε. Smaller is"
        " more private. Delta (δ) is the chance that the bound fails. docs/privacy.md says what each figure assumes."
    )


def seconds_to_limit(amounts: Iterable[float], budget: float, cost: float, elapsed: float) -> float | None:
    """Until the next video can pay no more, if each goes on at the pace at which it has spent its amount."""
    charges_left = {spent: int(round((budget - spent) / cost, 6)) for spent in amounts}
    waits = [elapsed * charges * cost / spent for spent, charges in charges_left.items() if charges > 0]
    return min(waits) if waits and elapsed else None


def _run_out_tile(edge: EdgeState, spending: dict[float, int]) -> Tile:
    label, budgets = "Next to run out", edge.summary.budgets
    seconds = seconds_to_limit(spending, edge.health.budget, edge.health.cost, edge.period_elapsed())
    if seconds is None or budgets.ledger_lost:
        return Tile(label, widgets.UNKNOWN, "no video is on its way to the limit")
    if budgets.renews_in is not None and seconds > budgets.renews_in:
        return Tile(label, "None", "before budgets renew, at this pace")
    return Tile(label, f"in {show_duration(seconds)}", "at its pace so far")


def _charts(edge: EdgeState, spending: dict[float, int]) -> None:
    over_time, over_videos = st.columns(2, gap="medium")
    with over_time:
        history = edge.history()
        st.subheader(f"Spent, {history.each}", anchor=False)
        charged = {start: amount / MILLIONTHS for start, amount in history.column("charged").items()}
        charts.bars_over_time("Budget spent over time", {"Spent": charged}, "number", history.step)
    with over_videos:
        st.subheader("Videos by what they have spent", anchor=False)
        untouched = max(edge.summary.videos - sum(spending.values()), 0)
        axis = f"Spent ({count(untouched, 'video')} spent nothing)"
        charts.bars("Videos", distribution(spending, edge.health.budget, edge.health.cost), "number", axis)


def distribution(spending: dict[float, int], budget: float, cost: float) -> dict[str, float]:
    """How many videos have spent up to each amount, and more than the one before."""
    top = max([budget, *spending])
    width = cost * max(math.ceil(top / cost / MOST_BARS), 1)
    videos = Counter[int]()
    for spent, number in spending.items():
        videos[max(math.ceil(round(spent / width, 6)), 1)] += number
    return {f"{bar * width:g}": videos[bar] for bar in range(1, math.ceil(round(top / width, 6)) + 1)}


def _ledger(edge: EdgeState) -> None:
    st.subheader("Videos nearest their limit", anchor=False)
    search = st.text_input(
        "Search the ledger", placeholder="Search by title or id", label_visibility="collapsed", max_chars=200
    )
    accounts = edge.accounts(search.strip(), MOST_ROWS)
    if not accounts:
        widgets.notices("neutral", f"No video matches “{search}”." if search.strip() else "No video has been charged.")
        return
    budget = 0 if edge.summary.budgets.ledger_lost else edge.health.budget
    rows = (
        (title, f"{spent:g}", f"{round(max(budget - spent, 0), 6):g}", f"{lifetime:g}")
        for title, spent, lifetime in accounts
    )
    widgets.table("Ledger", ("Video", "Spent", "Left", "Ever spent"), rows)
    if len(accounts) == MOST_ROWS:
        widgets.aside(f"These are the first {MOST_ROWS}. Search to find others.")
