"""How an edge is doing, in figures and in findings, for `edged status` and the dashboard."""

import sqlite3
import time
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from edged.core.ledger import MILLIONTHS
from edged.core.settings import DAY
from edged.errors import UserError
from edged.findings.disk import StateDisk, look_at_disk
from edged.findings.facts import Facts, RunState
from edged.findings.finding import Finding
from edged.findings.privacy import misses_in
from edged.findings.rules import advice_in, findings_of
from edged.sources.health import SourceHealth
from edged.store.health import HEARTBEAT_SECONDS, CoverGap, FederationHealth, Health, ModelAge
from edged.store.lock import is_locked
from edged.store.log import TOTALS
from edged.store.reader import read_health, read_state

RECENT_FETCHES = 2000  # of a circle, that are looked at


class Budgets(Struct):
    each: float
    spent: float  # over all videos, in this period
    lifetime: float
    videos_charged: int
    videos_exhausted: int  # that cannot pay for another charge
    renews_in: float | None  # seconds of running
    ledger_lost: bool


class Rounds(Struct):
    done: int
    void: int
    roster: int | None  # its size in the latest round
    epsilon: float | None  # the most that one view has spent; None before any round, or if one was exact
    delta: float | None
    exact: bool  # whether any round had no noise


class CircleSummary(Struct):
    present: int = 0  # the edges in the rounds now, this one included; 0 without a circle, or while it is stopped
    names: tuple[str, ...] = ()  # theirs
    members: tuple[str, ...] = ()
    min_size: int | None = None
    detail: str = ""  # empty without a circle
    latest_joined: list[int] = []  # how many edges joined in each of the latest fetches, the newest first
    fewest_joined: int | None = None  # in the last day
    catching_up: int = 0  # videos
    refusals: dict[str, int] = {}


class Summary(Struct, kw_only=True):
    """The object that `edged status --json` prints. Add fields, but never change one."""

    version: int = 1
    state: RunState
    time: float  # when the edge last wrote
    url: str
    policy: str
    videos: int
    dead: int  # of those: their file is known to be gone
    sources: tuple[SourceHealth, ...]
    cover: tuple[CoverGap, ...]
    cache_titles: int
    cache_used: int  # bytes, or videos after a replay
    cache_capacity: int
    total: dict[str, int]  # the columns of the hourly table, over the whole log
    last_day: dict[str, int]
    hit_ratio: float | None
    decoy_bytes_today: int
    decoy_allowance: int | None
    budgets: Budgets
    circle: CircleSummary
    federation: FederationHealth
    exact_sums: bool  # whether the policy federates without noise
    rounds: Rounds
    model: ModelAge | None
    findings: list[Finding] = []
    warnings: list[str] = []
    advice: list[str] = []

    @property
    def relies_on_decoys(self) -> bool:
        """False while a circle covers its misses, and has covered all those of the last day."""
        circle = self.circle
        return misses_in(self.last_day) > 0 or circle.min_size is None or circle.present < circle.min_size


def summarise(directory: Path, now: float | None = None) -> Summary:
    with read_state(directory) as state:
        health = read_health(state)
        if health is None:
            raise UserError(f"the edge in {directory} has not been ready yet: see what edged serve printed")
        now = health.time if health.kind == "replay" else time.time() if now is None else now
        cached, used = _row(state, "SELECT count(*), coalesce(sum(bytes), 0) FROM cache")
        total = _totals(state, float("-inf"))
        run_state = _run_state(directory, health, now)
        summary = Summary(
            state=run_state,
            time=health.time,
            url=health.url,
            policy=health.policy,
            videos=_row(state, "SELECT count(*) FROM videos WHERE listed")[0],
            dead=health.dead,
            sources=health.sources,
            cover=health.cover,
            cache_titles=cached,
            cache_used=used,
            cache_capacity=health.capacity,
            total=total,
            last_day=_totals(state, now - DAY),
            hit_ratio=total["hits"] / total["requests"] if total["requests"] else None,
            decoy_bytes_today=_row(state, "SELECT decoy_bytes * (day = ?) FROM allowance", now // DAY)[0],
            decoy_allowance=health.allowance,
            budgets=_budgets(state, health),
            circle=_circle(state, health, now, is_running=run_state == "running"),
            federation=health.federation,
            exact_sums=health.exact_sums,
            rounds=_rounds(state),
            model=health.model,
        )
    return with_findings(summary, health, look_at_disk(directory), now)


def with_findings(summary: Summary, health: Health, disk: StateDisk, now: float) -> Summary:
    facts = Facts(
        health,
        disk,
        now,
        summary.decoy_bytes_today,
        summary.state,
        totals=summary.total if summary.state == "replay" else summary.last_day,
        cache_used=summary.cache_used,
        relies_on_decoys=summary.relies_on_decoys,
        ledger_lost=summary.budgets.ledger_lost,
        renews_in=summary.budgets.renews_in,
    )
    findings = findings_of(facts)
    advice = [] if summary.state == "replay" else advice_in(findings)
    return replace(summary, findings=findings, warnings=[finding.warning for finding in findings], advice=advice)


def _row(state: sqlite3.Connection, query: str, *parameters: float) -> tuple[Any, ...]:
    return tuple(state.execute(query, parameters).fetchone())


def _run_state(directory: Path, health: Health, now: float) -> RunState:
    if health.kind == "replay":
        return "replay"
    if not is_locked(directory):
        return "stopped"
    return "unresponsive" if now - health.time > 3 * HEARTBEAT_SECONDS else "running"


def _totals(state: sqlite3.Connection, since: float) -> dict[str, int]:
    sums = ", ".join(f"coalesce(sum({column}), 0)" for column in TOTALS)
    return dict(zip(TOTALS, _row(state, f"SELECT {sums} FROM hourly WHERE hour > ?", since), strict=True))


def _budgets(state: sqlite3.Connection, health: Health) -> Budgets:
    elapsed, lost = _row(state, "SELECT elapsed, exhausted FROM period")
    spent, lifetime, charged, exhausted = _row(
        state,
        "SELECT total(spent), total(lifetime), total(spent > 0), total(spent > ?) FROM ledger",
        round(health.budget * MILLIONTHS) - round(health.cost * MILLIONTHS),
    )
    if lost:
        exhausted = _row(state, "SELECT count(*) FROM videos WHERE listed")[0]
    renews_in = None if health.period_seconds is None else max(health.period_seconds - elapsed, 0)
    return Budgets(
        health.budget, spent / MILLIONTHS, lifetime / MILLIONTHS, int(charged), int(exhausted), renews_in, bool(lost)
    )


def _circle(state: sqlite3.Connection, health: Health, now: float, *, is_running: bool) -> CircleSummary:
    if (circle := health.circle) is None:
        return CircleSummary()
    newest = "SELECT time, edges FROM batches WHERE cover = 'circle' ORDER BY id DESC LIMIT ?"
    fetches = state.execute(newest, [RECENT_FETCHES]).fetchall()
    present = circle.present if is_running else ()
    return CircleSummary(
        present=len(present),
        names=present,
        members=circle.members,
        min_size=circle.min_size,
        detail=circle.detail if is_running else "This edge takes no part while the daemon is not running.",
        latest_joined=[edges for _, edges in fetches[:10]],
        fewest_joined=min((edges for time, edges in fetches if time > now - DAY), default=None),
        catching_up=circle.owed,
        refusals=circle.refusals,
    )


def _rounds(state: sqlite3.Connection) -> Rounds:
    done, void, exact, epsilon, delta, roster = _row(
        state,
        "SELECT total(outcome = 'done'), total(outcome != 'done'), total(epsilon IS NULL), max(epsilon), max(delta),"
        " (SELECT json_array_length(roster) FROM rounds ORDER BY id DESC LIMIT 1) FROM rounds",
    )
    return Rounds(int(done), int(void), roster, None if exact else epsilon, None if exact else delta, bool(exact))
