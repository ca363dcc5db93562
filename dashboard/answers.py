"""The three things that a householder asks: what the provider can name, what it costs, and what to change."""

from collections import Counter

from dashboard.audits import StoredAudit
from dashboard.edge import EdgeState
from dashboard.protection import audit_result, fewest_joined
from dashboard.widgets import Tile, Tone, count
from edged.daemon.status import Summary
from edged.findings.advice import are_behind_proxy
from edged.findings.finding import Finding
from edged.findings.privacy import misses_in
from edged.findings.rules import advice_in
from edged.units import show_size

COST_DAYS = 30
TONES: dict[str, Tone] = {"exposed": "bad", "leaking": "warning", "near_chance": "good"}


def views_named(summary: Summary, audit: StoredAudit | str) -> Tile:
    label = "How many of my views can the provider name?"
    has_fetched = misses_in(summary.total) or summary.total["circle_fetches"]  # a video of Watch later plays as a hit
    if 0 < summary.total["requests"] == summary.total["hits"] and not has_fetched:
        return Tile(label, "None so far", "Every view came from the cache, which the provider does not see.")
    if not summary.relies_on_decoys and (edges := fewest_joined(summary)):
        note = (
            f"In the last day, at least {edges} edges fetched whatever one of them missed. A provider that knows your"
            " homes' tastes names more. A hit is not seen at all."
        )
        return Tile(label, f"1 in {edges} misses", note, 1 / edges, "good" if edges > 2 else "warning")
    if isinstance(audit, str):
        return Tile(label, "Not measured", audit, tone="neutral")
    if audit.assessment not in TONES:
        note = "The audit cannot judge the decoys yet. A provider may name any view that was not from the cache."
        return Tile(label, "Not known yet", note, tone="neutral")
    named = round(audit.views_named * audit.views)
    fate = "goes out in plain view" if audit.chance == 1 else "goes out among decoys, and has to be guessed"
    note = (
        f"The audit names {named:,} of your last {count(audit.views, 'view')}. A miss {fate}."
        " So does a video that came for Watch later or as a next episode, though it plays as a hit."
    )
    if (channels := audit.channels) and channels.named > channels.chance:
        note += (
            f" It can also name {channels.named:.0%} of the {count(channels.followed, 'channel')} that you return to."
        )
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


def audit_findings(edge: EdgeState, audit: StoredAudit | str) -> list[Finding]:
    """What the dashboard adds to the edge's findings: changes that are worth their cost where decoys fall short."""
    summary, adviser, fixes = edge.summary, edge.adviser, dict[str, str | None]()
    if edge.is_replay or not edge.health.prefetch or not summary.relies_on_decoys or are_behind_proxy(summary.sources):
        return []
    if _leaks(audit) or not all(map(adviser.close, summary.cover)):
        fixes |= {"circle": adviser.circle(), "proxy": adviser.proxy()}
    channels = audit.channels if isinstance(audit, StoredAudit) else None
    if channels and channels.named > channels.chance and not edge.follows_any():
        fixes["follow"] = adviser.follow_channels()
    if _leaks(audit):
        fixes["more_decoys"] = adviser.more_decoys()
        if not any("cache_size" in piece for piece in summary.advice):  # two sizes cannot both be set
            fixes["larger_cache"] = adviser.larger_cache()
    text = audit_result(audit) if isinstance(audit, StoredAudit) else "A source gives poor cover."
    return [Finding(f"audit.{name}", "warn", text, fix, is_advice=True) for name, fix in fixes.items() if fix]


def advice(edge: EdgeState, audit: StoredAudit | str) -> list[str]:
    return [] if edge.is_replay else advice_in([*edge.summary.findings, *audit_findings(edge, audit)])


def why_no_advice(summary: Summary, audit: StoredAudit | str) -> str:
    if summary.state == "replay":
        return "Nothing: a replay has no settings to change."
    if not summary.relies_on_decoys:
        return "Nothing. More friends in the circle would hide you better, for more traffic."
    if are_behind_proxy(summary.sources):
        return "Nothing, if many others share the proxy. Decoys matter only where the site can link your downloads."
    if _leaks(audit) or summary.cover:
        return "No setting is left that would clearly help."
    if isinstance(audit, StoredAudit) and audit.assessment == "near_chance":
        return "Nothing: the audit has found little to gain."
    return "Nothing so far. Look again when more has been watched, and the audit can judge the cover."


def _leaks(audit: StoredAudit | str) -> bool:
    return isinstance(audit, StoredAudit) and audit.assessment in ("exposed", "leaking")
