"""The one-line answer to "am I protected?". It claims no more than the log and the audit show."""

from collections import Counter
from typing import NamedTuple

from dashboard.audits import StoredAudit
from dashboard.widgets import Tone, count, percent
from edged.daemon.status import Summary
from edged.store.health import Health
from edged.units import show_size


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    detail: str


def misses_in(totals: Counter[str] | dict[str, int]) -> int:
    return totals["full_cover"] + totals["partial_cover"] + totals["bare"]


def judge(summary: Summary, health: Health, totals: Counter[str], audit: StoredAudit | str) -> Verdict:
    """`totals` are those of the period on show."""
    misses = misses_in(totals)
    of_misses = f"of {count(misses, 'miss', 'misses')}"
    if summary.state in ("stopped", "unresponsive"):
        return Verdict("bad", "The edge is not running", "A player that goes straight to the provider has no cover.")
    if not health.prefetch:
        return Verdict("bad", "Not protected", "This edge fetches no decoys. Only its hits stay private.")
    if totals["bare"]:
        detail = f"{totals['bare']:,} {of_misses} went out with no decoy, so the provider saw what was watched."
        if totals["bare"] == misses:
            return Verdict("bad", "Not protected", detail)
        return Verdict("warning", "Partly protected", detail)
    if weakness := _weakness(summary, health, totals, audit):
        return Verdict("warning", "Partly protected", weakness)
    if not totals["requests"]:
        where = f" Open {summary.url} and play a video." if summary.url else ""
        return Verdict("neutral", "Ready", f"Nothing was watched in this period.{where}")
    if not misses:
        return Verdict("good", "Protected", "Every view came from the cache, so the provider saw none of them.")
    cost = f" That cost {show_size(totals['decoy_bytes'])} of extra downloads." if totals["decoy_bytes"] else ""
    return Verdict(
        "good",
        "Protected",
        f"{percent(totals['hits'], totals['requests'])} of views never reached the provider, and every miss went out "
        f"among {count(health.prefetch, 'decoy')}.{cost}",
    )


def _weakness(summary: Summary, health: Health, totals: Counter[str], audit: StoredAudit | str) -> str | None:
    if totals["partial_cover"]:
        misses = count(misses_in(totals), "miss", "misses")
        return f"{totals['partial_cover']:,} of {misses} went out with fewer than {count(health.prefetch, 'decoy')}."
    if health.exact_sums and summary.federation.state not in ("alone", "unused"):
        return "Every miss had its decoys, but federation's exact sums can expose them."
    if isinstance(audit, StoredAudit) and audit.scores[0].low > 0.5:
        return f"The audit picks the real video out of {percent(audit.scores[0].rate)} of recent batches."
    return None
