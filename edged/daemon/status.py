"""How an edge is doing, in figures and in plain warnings, for `edged status` and the dashboard."""

import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct

from edged.core.ledger import MILLIONTHS
from edged.core.settings import DAY
from edged.daemon.advice import Adviser
from edged.errors import UserError
from edged.install import places
from edged.sources.health import SourceHealth
from edged.state_files import MEDIA_FOLDER
from edged.store.health import HEARTBEAT_SECONDS, CoverGap, FederationHealth, Health, ModelAge
from edged.store.lock import is_locked
from edged.store.log import TOTALS
from edged.store.reader import read_health, read_state
from edged.units import show_duration

EXACT_SUMS = (
    "In a cohort, this policy sends exact sums. They tell the provider what the cohort watched, so a fetched"
    " video that nobody watched is exposed as a decoy."
)

RECENT_FETCHES = 2000  # of a circle, that are looked at

RunState = Literal["running", "unresponsive", "stopped", "replay"]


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
    warnings: list[str] = []
    advice: list[str] = []

    @property
    def relies_on_decoys(self) -> bool:
        """False while a circle covers its misses, and has covered all those of the last day."""
        day, circle = self.last_day, self.circle
        has_gone_alone = any(day[kind] for kind in ("full_cover", "partial_cover", "bare"))
        return has_gone_alone or circle.min_size is None or circle.present < circle.min_size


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
    summary.warnings = [*_privacy_warnings(summary, health, directory), *_service_warnings(summary, health, now)]
    if health.kind == "daemon":
        adviser = Adviser.of(directory, health, summary.cache_used)
        on_settings = adviser.on_settings(summary.decoy_bytes_today, summary.last_day["bare"])
        summary.advice = [*on_settings, *(adviser.on_cover().values() if summary.relies_on_decoys else ())]
    return summary


def ledger_lost_advice(directory: Path, renews_in: float | None) -> str:
    wait = "" if renews_in is None else f"Wait {show_duration(renews_in)} for them to renew, or: "
    return (
        f"The ledger was damaged or lost, so every budget counts as spent. {wait}Stop edged and restore"
        f" {directory / 'ledger.db'} from a backup. A new state directory also works, but forgets what was spent."
    )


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


def _privacy_warnings(summary: Summary, health: Health, directory: Path) -> Iterator[str]:
    day = summary.last_day
    if summary.budgets.ledger_lost:
        yield ledger_lost_advice(directory, summary.budgets.renews_in)
    if summary.state == "running" and health.circle and not health.circle.is_ready:
        yield f"The circle is short. {health.circle.detail}"
    if not health.prefetch:
        where = " outside the circle" if health.circle else ""
        yield f"This edge fetches no decoys, so the provider sees every miss{where}."
    else:
        yield from (gap.text for gap in health.cover if summary.relies_on_decoys)
        if day["bare"]:
            yield f"Misses without decoys in the last day: {day['bare']:,}. The provider saw what was watched."
        if day["partial_cover"]:
            yield f"Misses with fewer than {health.prefetch} decoys in the last day: {day['partial_cover']:,}."
    if health.exact_sums and health.federation.state not in ("alone", "unused"):
        yield EXACT_SUMS
    if health.allowance is not None and summary.decoy_bytes_today >= health.allowance:
        fate = "are refused" if health.when_spent == "refuse" else "go out without decoys"
        yield f"Today's decoy allowance is spent: misses {fate} until midnight UTC."


def _service_warnings(summary: Summary, health: Health, now: float) -> Iterator[str]:
    is_service = health.config_file == str(places.CONFIG)
    if summary.state == "stopped" and is_service:
        yield "The daemon is not running: journalctl -u edged says why, and sudo edged install starts it."
    elif summary.state == "stopped":
        yield "The daemon is not running: start it with edged serve."
    if summary.state == "unresponsive":
        yield f"The daemon has not reported for {show_duration(now - health.time)}: check its disk, and restart it."
    for file, fault in health.faults.items():
        if file == MEDIA_FOLDER:
            cure = "run sudo edged install" if is_service else "give the folder to the user who runs edged"
            yield f"The daemon {fault}, so nothing is cached. Check its disk, and {cure}."
        else:
            yield f"The daemon {fault}. Check the disk and what else has it open; a restart replaces a damaged file."
    for outage in health.proxy_outages if summary.state == "running" else ():
        yield f"At its latest use, {outage}. Nothing goes out directly in its place."
    if health.catalog_error:
        yield f"The catalog could not be refreshed, so the last good one is in use: {health.catalog_error}"
    for source in health.sources:
        if source.name and source.error:
            effect = "so its last good list is in use" if source.videos else "and has no videos yet"
            yield f"The source {source.name} could not be synced, {effect}: {source.error}"
        yield from (f"The source {source.name or 'catalog'}: {warning}" for warning in source.warnings)
    if health.origin_failed is not None and health.origin_failed > (health.origin_answered or float("-inf")):
        yield "The origin failed for every video of the latest miss: run edged doctor."
    if summary.last_day["refused"]:
        yield f"Requests refused by a limit in the last day: {summary.last_day['refused']:,}."
    if summary.state == "running" and health.federation.state not in ("alone", "unused", "ready"):
        yield f"Federation: {health.federation.detail}"
