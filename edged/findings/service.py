"""Findings about the daemon, its way to the site, and its downloads."""

from collections.abc import Iterator

from edged.findings.facts import Facts
from edged.findings.finding import Finding, Grade
from edged.sources.health import SourceHealth
from edged.units import show_duration

CHECK_SOURCE = "Check its address in the config, and this device's network. See docs/household/sources.md."
PURPOSES = {"later": "for Watch later", "ahead": "of new uploads", "circle": "for the circle"}
PAGES = {"later": "/later", "ahead": "/following"}  # the other kinds would show that somebody has been watching
TROUBLES = {
    "offline": (
        "{} must wait until the site can be reached.",
        "The edge keeps asking by itself. If this lasts, edged doctor tests the way to the site.",
    ),
    "failing": ("{} failed more than once, and will be tried again.", "If that goes on, run edged doctor."),
    "given_up": ("The edge has stopped trying {}.", "This notice ends by itself after a week."),
    "unfit": ("{} can never fit the cache or the disk.", "Set a larger cache_size, on a larger disk if need be."),
}
AFTER_GIVING_UP = {
    "later": (
        "If no video on Watch later offers Try again, nothing that you wanted is missing."
        " Pressing it can show the site which video was wanted. "
    ),
    "ahead": "Such an upload can still be played, but the site can then guess it among its decoys. ",
}


def daemon(facts: Facts) -> Iterator[Finding]:
    health = facts.health
    if facts.state == "stopped":
        fix = "Start it with edged serve."
        if facts.adviser.is_service:
            fix = "journalctl -u edged says why, and sudo edged install starts it."
        yield Finding("daemon.stopped", "warn", "The daemon is not running.", fix)
    if facts.state == "unresponsive" and not facts.disk.refuses_health:
        text = f"The daemon has not reported for {show_duration(facts.now - health.time)}."
        yield Finding("daemon.silent", "warn", text, "Check its disk, and restart it.")
    if refused := facts.totals.get("refused"):
        text = f"Requests refused by a limit in the last day: {refused:,}."
        yield Finding("daemon.refusals", "warn", text, "edged_refusals_total in /metrics says by which.")
    if facts.state == "running" and health.federation.is_on and health.federation.state != "ready":
        text, fix = "This edge takes no part in its cohort at present.", "See docs/household/federation.md."
        yield Finding("cohort.idle", "warn", text, fix, health.federation.detail)


def proxy_down(cause: str) -> Finding:
    text = "The proxy does not work, and nothing goes out directly in its place."
    fix = "Start the proxy, or correct its address. Until then stay away from the site, which would see your address."
    return Finding("proxy.down", "warn", text, fix, cause, page="/")


def of_source(source: SourceHealth, *, is_running: bool) -> Iterator[Finding]:
    part, subject = ("source", f"The source {source.name}") if source.name else ("catalog", "The catalog")
    if source.error:
        effect = "so its last good list is in use" if source.videos else "and has no videos yet"
        text = f"{subject} could not be synced, {effect}."
        grade: Grade = "FAIL" if is_running and not source.videos else "warn"
        yield Finding(f"{part}.failed", grade, text, CHECK_SOURCE, source.error, source.name, page="/")
    if source.warnings:
        text, flaws = f"{subject} was synced, with a flaw.", "; ".join(source.warnings)
        yield Finding(f"{part}.flawed", "warn", text, "See docs/household/sources.md.", flaws, source.name)


def sources(facts: Facts) -> Iterator[Finding]:
    for source in facts.health.sources:
        yield from of_source(source, is_running=facts.state == "running")
    if dead := facts.health.dead:
        text = f"Videos that are listed, though the site has no file for them: {dead:,} known to be dead."
        fix = "A later sync may find their new URLs. In a catalog of your own, correct them."
        yield Finding("videos.dead", "warn", text, fix)


def origin(facts: Facts) -> Iterator[Finding]:
    health = facts.health
    yield from map(proxy_down, health.proxy_outages if facts.state == "running" else ())
    if health.origin_failed is not None and health.origin_failed > (health.origin_answered or float("-inf")):
        text = "Every video of the latest download failed."
        fix = "This ends with the next video that arrives. If none does, edged doctor tests the site and the disk."
        yield Finding("origin.failed", "warn", text, fix)


def downloads(facts: Facts) -> Iterator[Finding]:
    """One finding for each state and kind, however many reasons it has."""
    troubles = facts.health.downloads
    for state, kind in dict.fromkeys((one.state, one.kind) for one in troubles):
        alike = [one for one in troubles if (one.state, one.kind) == (state, kind)]
        count, cause = sum(one.count for one in alike), "; ".join(one.problem for one in alike)
        subject = f"{count:,} download{'s' * (count != 1)} {PURPOSES.get(kind, 'in the background')}"
        text, fix = TROUBLES[state]
        if state == "given_up":
            fix = AFTER_GIVING_UP.get(kind, "") + fix
        yield Finding(f"queue.{state}.{kind}", "warn", text.format(subject), fix, cause, page=PAGES.get(kind, ""))
    if count := facts.health.uploads_without_room:
        text = f"There is no room for {count:,} upload{'s' * (count != 1)} of followed channels and their stand-ins."
        fix = "They still play as any video does. For the next ones, set a larger cache_size, or shorten Watch later."
        yield Finding("queue.no_room", "warn", text, fix, page="/following")
