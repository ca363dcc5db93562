"""The one-line answer to "am I protected?". It claims no more than the log and the audit show."""

from collections import Counter
from typing import NamedTuple

from dashboard.audits import StoredAudit
from dashboard.widgets import Tone, count, percent
from edged.daemon.status import Summary
from edged.store.health import Health


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    detail: str


def misses_in(totals: Counter[str] | dict[str, int]) -> int:
    return totals["full_cover"] + totals["partial_cover"] + totals["bare"]


def judge(summary: Summary, health: Health, audit: StoredAudit | str) -> Verdict:
    """The log and the catalog can show that something is wrong. Only the audit can show that the decoys work."""
    totals = summary.total if summary.state == "replay" else summary.last_day
    of_misses = f"of {count(misses_in(totals), 'miss', 'misses')}" + " in the last day" * (summary.state != "replay")
    if summary.state in ("stopped", "unresponsive"):
        return Verdict("bad", "The edge is not running", "A player that goes straight to the provider has no cover.")
    if not health.prefetch:
        return Verdict("bad", "Not protected", "This edge fetches no decoys. Only its hits stay private.")
    if totals["bare"]:
        detail = f"{totals['bare']:,} {of_misses} went out with no decoy, so the provider saw what was watched."
        if totals["bare"] == misses_in(totals):
            return Verdict("bad", "Not protected", detail)
        return Verdict("warning", "Some views were exposed", detail)
    if isinstance(audit, StoredAudit) and audit.assessment == "exposed":
        return Verdict("bad", "Not protected", f"{_finding(audit)} The decoys hide little.")
    if totals["partial_cover"]:
        detail = f"{totals['partial_cover']:,} {of_misses} went out with fewer than {count(health.prefetch, 'decoy')}."
        return Verdict("warning", "Weak cover", detail)
    if health.exact_sums and summary.federation.state not in ("alone", "unused"):
        return Verdict(
            "warning", "Weak cover", "Misses have their decoys, but federation's exact sums can expose them."
        )
    return _by_the_audit(summary, health, audit)


def _by_the_audit(summary: Summary, health: Health, audit: StoredAudit | str) -> Verdict:
    lacks = " The edge lacks something that good cover needs: see the warnings below." * bool(health.cover)
    if isinstance(audit, StoredAudit) and audit.assessment == "leaking":
        return Verdict("warning", "Partly protected", f"{_finding(audit)}{lacks}")
    if isinstance(audit, StoredAudit) and audit.assessment == "near_chance":
        if lacks:
            return Verdict("warning", "Partly protected", f"{_finding(audit)}{lacks}")
        return Verdict("good", "Protected", f"{_finding(audit)} This is a measurement: a provider may do better.")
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


def _finding(audit: StoredAudit) -> str:
    return (
        f"Playing the provider, the audit picks the real video from among its decoys in {percent(audit.best.rate)} of"
        f" {count(audit.batches, 'miss', 'misses')}. A blind guess gets {percent(audit.chance)}."
    )
