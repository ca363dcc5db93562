"""A history from Trakt, as its API and its export write it in JSON."""

from collections.abc import Iterable, Iterator
from typing import Any

from edged.parsing import table, values
from edged.parsing.table import Row, TextFile
from edged.replay.readers.histories import episode_id, film_id
from edged.replay.readers.layout import TraceLayout

_TIMES = ("watched_at", "last_watched_at", "rated_at")


def is_trakt(first: dict[str, Any]) -> bool:
    return any(isinstance(first.get(kind), dict) and "title" in first[kind] for kind in ("movie", "show"))


def trakt_layout(source: TextFile, objects: Iterable[tuple[int, dict[str, Any]]]) -> TraceLayout:
    return TraceLayout(_rows(source, objects), table.in_order("time", "video"), is_household=True, is_newest_first=True)


def _rows(source: TextFile, objects: Iterable[tuple[int, dict[str, Any]]]) -> Iterator[Row]:
    for line, item in objects:
        if "listed_at" in item or "collected_at" in item or "last_collected_at" in item:
            raise source.error(line, "this is a list or a collection from Trakt, not views: name its watched history")
        if "last_watched_at" in item and not source.notes:
            source.notes.append("it has only the last view of each video; Trakt's watched history has them all")
        for video, view in _views(item):
            time = next((str(view[key]) for key in _TIMES if view.get(key)), "")
            if not video:
                source.skipped["no single film or episode"] += 1
            elif not time or values.read_date(time)[0] == 0:  # 1970 stands for "I do not know when"
                source.skipped["without a date"] += 1
            else:
                yield line, [time, video]


def _views(item: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The id of each video in an item, and the object that has its time."""
    match item:
        case {"movie": {"title": str()} as movie}:
            yield _named(movie), item
        case {"show": {"title": str()} as show, "episode": {"season": str(season), "number": str(number)}}:
            yield episode_id(_named(show), season, number), item
        case {"show": {"title": str()} as show, "seasons": list(seasons)}:
            for each in seasons:
                episodes = each.get("episodes") if isinstance(each, dict) else None
                for episode in episodes if isinstance(episodes, list) else ():
                    if isinstance(episode, dict):
                        yield episode_id(_named(show), str(each.get("number")), str(episode.get("number"))), episode
        case _:
            yield "", item


def _named(work: dict[str, Any]) -> str:
    return film_id(work["title"], str(work.get("year") or ""))
