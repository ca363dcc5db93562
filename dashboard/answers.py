"""The three things that a householder asks: what the provider can name, what it costs, and what to change."""

from collections import Counter

from dashboard.audits import StoredAudit
from dashboard.widgets import Tile, Tone, count, percent
from edged.daemon.status import Summary
from edged.store.health import Health
from edged.units import show_size

COST_DAYS = 30
TONES: dict[str, Tone] = {"exposed": "bad", "leaking": "warning", "near_chance": "good"}


def views_named(summary: Summary, audit: StoredAudit | str) -> Tile:
    label = "How many of my views can the provider name?"
    if 0 < summary.total["requests"] == summary.total["hits"]:
        return Tile(label, "None so far", "Every view came from the cache, which the provider does not see.")
    if isinstance(audit, str):
        return Tile(label, "Not measured", audit, tone="neutral")
    named = round(audit.views_named * audit.views)
    note = (
        f"The audit names {named:,} of your last {count(audit.views, 'view')}. A view from the cache is not seen at"
        " all. Any other goes out among decoys, and has to be guessed."
    )
    if audit.assessment not in TONES:
        return Tile(label, "Not known yet", f"{note} A provider may name many more.", tone="neutral")
    if (channels := audit.channels) and channels.named > channels.chance:
        note += f" It can also name {channels.named:.0%} of the {count(channels.followed, 'channel')} that you follow."
    share = "Under 1" if 0 < audit.views_named < 0.01 else f"About {100 * audit.views_named:.0f}"
    return Tile(label, f"{share} in 100", note, audit.views_named, TONES[audit.assessment])


def cost(summary: Summary, totals: Counter[str]) -> Tile:
    """`totals` are those of the last `COST_DAYS`, or of a whole replay."""
    label = "What does it cost?"
    if summary.state == "replay":
        note = f"for {count(totals['requests'], 'view')}. A replay counts videos, not bytes."
        return Tile(label, count(totals["decoys"], "decoy"), note)
    played, extra = totals["hit_bytes"] + totals["miss_bytes"], totals["decoy_bytes"]
    note = f"of extra downloads in the last {COST_DAYS} days, for {show_size(played)} played."
    if played:
        note += f" In all, that is {(totals['miss_bytes'] + extra) / played:.1f} times the traffic without an edge."
    today, allowance = f"{note} Today: {show_size(summary.decoy_bytes_today)}", summary.decoy_allowance
    if allowance is None:
        return Tile(label, show_size(extra), f"{today}, with no limit.")
    used = summary.decoy_bytes_today / allowance if allowance else 1
    note = f"{today} of the {show_size(allowance)} allowed."
    return Tile(label, show_size(extra), note, tone="warning" if used > 0.9 else "good")


def advice(summary: Summary, health: Health, audit: StoredAudit | str) -> list[str]:
    """The most pressing first. Empty only where the audit has found little to gain."""
    steps = list(summary.warnings)  # with what the cover lacks
    if not health.prefetch:
        return steps
    if isinstance(audit, StoredAudit) and audit.assessment in ("exposed", "leaking"):
        more = 2 * health.prefetch
        steps.append(
            f"Raise the number of decoys, privacy.prefetch, to {more}. A blind guess then gets {percent(1, more + 1)}"
            f" in place of {percent(1, health.prefetch + 1)}, and a miss downloads {more + 1} videos in place of"
            f" {health.prefetch + 1}."
        )
        if summary.cache_used > 0.8 * summary.cache_capacity:
            steps.append("Raise cache_size: the cache is nearly full, and a view from it tells the provider nothing.")
    elif not steps and (isinstance(audit, str) or audit.assessment != "near_chance"):
        steps.append("Nothing so far. Look again when more has been watched, and the audit can judge the cover.")
    return steps
