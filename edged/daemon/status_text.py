"""A summary as `edged status` prints it."""

import time
from collections.abc import Iterator

from edged.daemon.status import Summary
from edged.findings.privacy import EXACT_SUMS, misses_in
from edged.parsing.table import reasons
from edged.parsing.text import tidy
from edged.sources.health import SourceHealth
from edged.units import show_duration, show_size


def render(summary: Summary) -> str:
    rows = [*_service(summary), *_circle(summary), *_privacy(summary), *_learning(summary)]
    rows += [("Warning", warning) for warning in summary.warnings]
    rows += [("Advice", advice) for advice in summary.advice]
    return "\n".join(f"{label:<12}{tidy(text)}" for label, text in rows)  # some text comes from the provider


def describe_source(source: SourceHealth, is_running: bool) -> str:
    now, facts = time.time(), [f"{source.videos:,} videos"]
    if source.state == "syncing" and is_running:
        facts.append(f"syncing ({source.progress})" if source.progress else "syncing")
    elif source.synced is not None:
        facts.append(f"synced {show_duration(max(now - source.synced, 0))} ago")
    if source.counted is not None:
        facts.append(f"view counts read {show_duration(max(now - source.counted, 0))} ago")
    elif source.synced is not None:
        facts.append("no view counts")
    return ", ".join(facts) + (f". Left out: {reasons(source.skipped)}" if source.skipped else "")


def _service(summary: Summary) -> Iterator[tuple[str, str]]:
    total, used, capacity = summary.total, summary.cache_used, summary.cache_capacity
    states = {"running": f"running at {summary.url}", "replay": "left by a replay"}
    yield "Edge", states.get(summary.state, summary.state)
    yield "Policy", summary.policy
    yield "Catalog", f"{summary.videos:,} videos" + (f", {summary.dead:,} known to be dead" if summary.dead else "")
    for source in summary.sources:
        if source.name:
            yield "Source", f"{source.name}: {describe_source(source, summary.state == 'running')}"
    if any(source.proxy for source in summary.sources):
        ways = (f"{one.name or 'the catalog'}: {one.proxy or 'none'}" for one in summary.sources)
        yield "Proxy", ", ".join(ways)
    room = f"of {capacity:,}" if summary.state == "replay" else f"in {show_size(used)} of {show_size(capacity)}"
    yield "Cache", f"{summary.cache_titles:,} videos {room}"
    ratio = "" if summary.hit_ratio is None else f", {summary.hit_ratio:.1%} of them hits"
    yield "Views", f"{total['requests']:,}{ratio}"


def _circle(summary: Summary) -> Iterator[tuple[str, str]]:
    circle = summary.circle
    if not circle.detail:
        return
    yield "Circle", circle.detail
    latest = f"; edges that joined in the latest: {', '.join(map(str, circle.latest_joined))}"
    yield "Together", f"{summary.total['circle_fetches']:,} fetches{latest if circle.latest_joined else ''}"
    if circle.catching_up:
        yield "Catching up", f"{circle.catching_up:,} videos that the others have fetched"
    if circle.refusals:
        yield "Refused", f"in the circle: {_by_reason(circle.refusals)}"


def _by_reason(refusals: dict[str, int]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in sorted(refusals.items()))


def _privacy(summary: Summary) -> Iterator[tuple[str, str]]:
    total, budgets = summary.total, summary.budgets
    misses = f"{total['full_cover']:,} with all decoys, {total['partial_cover']:,} with some, {total['bare']:,} bare"
    if misses_in(total) > total["requests"] - total["hits"]:
        misses += "; Watch later and next episodes count here, and then play as hits"
    yield "Misses", misses
    if summary.state != "replay":
        allowance = "" if summary.decoy_allowance is None else f" of {show_size(summary.decoy_allowance)}"
        today = f"{show_size(summary.decoy_bytes_today)}{allowance} today"
        yield "Decoys", f"{total['decoys']:,}, {show_size(total['decoy_bytes'])}; {today}"
    renewal = "never renewed" if budgets.renews_in is None else f"renewed in {show_duration(budgets.renews_in)}"
    spent = f"{budgets.spent:,g} spent on {budgets.videos_charged:,} videos, {budgets.videos_exhausted:,} used up"
    yield "Budgets", f"{budgets.each:g} for each video, {renewal}; {spent}"


def _learning(summary: Summary) -> Iterator[tuple[str, str]]:
    federation, rounds = summary.federation, summary.rounds
    running = summary.state in ("running", "replay") or not federation.is_on
    yield "Federation", federation.detail if running else "Nothing is sent while the daemon is not running."
    if rounds.roster is not None:
        spent = (
            "exact sums" if rounds.exact else f"each view spent epsilon {rounds.epsilon:.3g}, delta {rounds.delta:.3g}"
        )
        yield "Rounds", f"{rounds.done:,} done, {rounds.void:,} void, {rounds.roster} edges in the latest; {spent}"
    if federation.refusals:
        yield "Refused", _by_reason(federation.refusals)
    if summary.model:
        age = show_duration((summary.time if summary.state == "replay" else time.time()) - summary.model.time)
        yield "Model", f"{'from the cohort' if summary.model.source == 'cohort' else 'trained here'}, {age} old"
    if summary.exact_sums and not federation.is_on:
        yield "Note", EXACT_SUMS
