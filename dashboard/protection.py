"""The one-line answer to "am I protected?". It claims no more than the log and the audit show."""

from typing import NamedTuple

from dashboard.audits import StoredAudit
from dashboard.widgets import Tone, count, percent
from edged.daemon.status import Summary
from edged.findings.privacy import misses_in
from edged.store.health import Health

HEADLINES: dict[str, tuple[Tone, str]] = {  # by the key of a finding; the first that is there gives the verdict
    "config.proxy_alone": ("neutral", "Behind a proxy, with no decoys"),
    "config.no_decoys": ("bad", "Not protected"),
    "misses.all_bare": ("bad", "Not protected"),
    "misses.bare": ("warning", "Some views were exposed"),
    "audit.exposed": ("bad", "Not protected"),
    "misses.partial": ("warning", "Weak cover"),
    "config.exact_sums": ("warning", "Weak cover"),
}


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    detail: str


def judge(summary: Summary, health: Health, audit: StoredAudit | str) -> Verdict:
    if summary.state == "unresponsive" and any(one.key == "disk.unwritable" for one in summary.findings):
        return Verdict("bad", "The edge cannot write to its disk", "What you see here is from before that began.")
    if summary.state in ("stopped", "unresponsive"):
        return Verdict("bad", "The edge is not running", "A player that goes straight to the provider has no cover.")
    if not summary.relies_on_decoys:
        return _by_the_circle(summary)
    verdict = _by_the_decoys(summary, health, audit)
    if not health.circle:
        return verdict
    alone = count(misses_in(summary.last_day), "miss", "misses")
    why = f"{alone} in the last day went outside the circle." if health.circle.is_ready else "The circle is short."
    if not health.circle.is_ready and health.circle.when_short == "wait":
        return Verdict("warning", "Waiting for the circle", health.circle.detail)
    return verdict._replace(detail=f"{why} {verdict.detail}")


def _by_the_circle(summary: Summary) -> Verdict:
    """It goes by how many edges joined in, which can be fewer than were present."""
    limits = (
        "It does better if it knows your homes' tastes, or interferes. It knows that one of you watched each video, and"
        " your friends see what the circle fetches."
    )
    if (edges := fewest_joined(summary)) is None:
        return Verdict("neutral", "In a circle", f"{summary.circle.detail} It has fetched nothing in the last day.")
    detail = f"At least {edges} edges joined in every fetch of the last day, so from the traffic alone the provider"
    guess = f"names the viewer's home one time in {edges}."
    return Verdict("good" if edges > 2 else "warning", f"One of {edges}", f"{detail} {guess} {limits}")


def fewest_joined(summary: Summary) -> int | None:
    """In the last day. Where the log keeps no batches, it is the least that the circle accepts."""
    circle = summary.circle
    return circle.fewest_joined or (circle.min_size if summary.last_day["circle_fetches"] else None)


def _by_the_decoys(summary: Summary, health: Health, audit: StoredAudit | str) -> Verdict:
    """The log and the catalog can show that something is wrong. Only the audit can show that the decoys work."""
    texts = {finding.key: finding.text for finding in summary.findings}
    if isinstance(audit, StoredAudit) and audit.assessment == "exposed":
        texts["audit.exposed"] = f"{audit_result(audit)} The decoys hide little."
    if key := next((key for key in HEADLINES if key in texts), None):
        return Verdict(*HEADLINES[key], texts[key])
    return _by_the_audit(summary, health, audit)


def _by_the_audit(summary: Summary, health: Health, audit: StoredAudit | str) -> Verdict:
    lacks = " The edge lacks something that good cover needs: see the warnings below." * bool(health.cover)
    if isinstance(audit, StoredAudit) and audit.assessment in ("leaking", "near_chance"):
        if lacks or audit.assessment == "leaking":
            return Verdict("warning", "Partly protected", f"{audit_result(audit)}{lacks}")
        return Verdict("good", "Protected", f"{audit_result(audit)} This is a measurement: a provider may do better.")
    if not summary.total["requests"]:
        detail = "Nothing has been watched. Play some videos from the library, and the audit will test their cover."
    elif isinstance(audit, str):
        detail = audit
    elif audit.informed:
        detail = f"{count(audit.batches, 'miss is', 'misses are')} too few to tell whether the decoys work."
    elif any(source.counted is not None for source in health.sources):
        detail = "So few other people watch these videos that the audit cannot try the provider's strongest attack."
    else:
        detail = "Without view counts, the audit cannot try the provider's strongest attack."
    if lacks:
        return Verdict("warning", "Weak cover", f"{detail}{lacks}")
    return Verdict("neutral", "Not measured yet", detail)


def audit_result(audit: StoredAudit) -> str:
    return (
        f"Playing the provider, the audit picks the real video from among its decoys in {percent(audit.best.rate)} of"
        f" {count(audit.batches, 'miss', 'misses')}. A blind guess gets {percent(audit.chance)}."
    )
