"""The sites, feeds and catalogs that the edge reads, and how each one's sync is going."""

from dashboard import widgets
from dashboard.edge import EdgeState
from dashboard.widgets import UNKNOWN, Tile, count
from edged.parsing.table import reasons
from edged.sources.health import SourceHealth
from edged.units import show_duration

KINDS = {
    "peertube": "A PeerTube site",
    "ccc": "A media.ccc.de site",
    "feed": "A feed",
    "opml": "A list of feeds",
    "catalog": "A catalog",
}


def show(edge: EdgeState) -> None:
    if not edge.health.sources:
        why = "A replay has no sources." if edge.is_replay else "The edge reports its sources once it has started."
        widgets.notices("neutral", f"{why} Its catalog has {count(edge.summary.videos, 'video')}.")
        return
    widgets.aside(
        "A source is a site, a feed or a catalog. The edge reads all of it on a timer, which is called a sync, so"
        " that the provider never sees a search. Decoys come from the real video's own source."
    )
    for source in edge.health.sources:
        widgets.heading(source.name or "The catalog", f"{KINDS.get(source.kind, 'Not yet read,')} at {source.address}")
        widgets.tiles(_sync(edge, source), _videos(source), _counts(edge, source))
        own = (one for one in edge.summary.findings if one.part in ("source", "catalog", "cover"))
        widgets.findings(finding for finding in own if finding.source == source.name)


def _sync(edge: EdgeState, source: SourceHealth) -> Tile:
    is_running = edge.summary.state == "running"
    if source.state == "syncing" and is_running:
        return Tile("Sync", "Under way", source.progress, source.done / source.total if source.total else None)
    note = "" if is_running else "none is due while the daemon is down"
    if is_running and source.next_sync is not None:
        note = f"the next is in {show_duration(source.next_sync - edge.now)}"
    if source.error:
        return Tile("Sync", "Failed", f"last good: {_ago(edge, source.synced)}; {note}".strip("; "), tone="bad")
    return Tile("Sync", _ago(edge, source.synced).capitalize(), note)


def _videos(source: SourceHealth) -> Tile:
    note = f"left out: {reasons(source.skipped)}" if source.skipped else "none was left out"
    return Tile("Videos", f"{source.videos:,}", note)


def _counts(edge: EdgeState, source: SourceHealth) -> Tile:
    label = "View counts"
    if source.counted is not None:
        return Tile(label, f"Read {_ago(edge, source.counted)}", "they make decoys as popular as the real video")
    if source.synced is None:
        return Tile(label, UNKNOWN, "known after the first sync")
    return Tile(label, "None", "so decoys cannot be matched on popularity", tone="warning")


def _ago(edge: EdgeState, moment: float | None) -> str:
    return "never" if moment is None else f"{show_duration(edge.now - moment)} ago"
