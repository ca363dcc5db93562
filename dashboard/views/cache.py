"""What is cached, and how much the edge values each video."""

from dashboard import widgets
from dashboard.edge import EdgeState
from dashboard.widgets import Tile, count, percent
from edged.daemon.status import Summary
from edged.units import show_size

MOST_ROWS = 500


def use_tile(summary: Summary) -> Tile:
    used, capacity = summary.cache_used, summary.cache_capacity
    if summary.state == "replay":
        note = f"{used:,} of {count(capacity, 'video')}"
    else:
        note = f"{show_size(used)} of {show_size(capacity)}, in {count(summary.cache_titles, 'video')}"
    return Tile("Cache use", percent(used, capacity), note, used / capacity if capacity else None)


def show(edge: EdgeState) -> None:
    summary = edge.summary
    of_catalog = f"{percent(summary.cache_titles, summary.videos)} of the catalog's {summary.videos:,}"
    widgets.tiles(use_tile(summary), Tile("Videos cached", f"{summary.cache_titles:,}", of_catalog))
    videos = edge.cached(MOST_ROWS)
    if not videos:
        widgets.notices("neutral", "The cache is empty. Play a video: it and its most useful decoys will be kept.")
        return
    more = f" These are the first {MOST_ROWS}." if summary.cache_titles > MOST_ROWS else ""
    widgets.aside(
        "Watching any of these tells the provider nothing. The score says how much a video is worth"
        f" keeping: when the cache is full, the lowest leaves first.{more}"
    )
    rows = (
        (
            video.title,
            widgets.UNKNOWN if video.utility is None else f"{video.utility:.3g}",
            widgets.UNKNOWN if edge.is_replay else show_size(video.size),
            widgets.moment(video.added) if video.added and not edge.is_replay else widgets.UNKNOWN,
        )
        for video in videos
    )
    widgets.table("Cached videos", ("Video", "Score", "Size", "Added"), rows)
