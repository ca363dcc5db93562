"""Recognises how a trace is laid out, and hands out its rows as time, video, user and edge."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from edged.errors import UserError
from edged.parsing import table, values
from edged.parsing.table import Header, Row, TextFile
from edged.parsing.text import quoted
from edged.replay.readers import access_log

_UNIT_NAMES = {"ms": "ms", "millis": "ms", "minute": "minutes", "hour": "hours", "day": "days"}
ALIASES = {
    "time": (
        *("time", "timestamp", "ts", "datetime", "starttime", "unixtime", "epoch", "eventtime", "requesttime"),
        *("timestampms", "timems", "times", "timeutc", "timestamputc", "watchedat", "viewedat", "playedat"),
        *("startedat", "createdat", "datecreated", "date", "when", "t"),
    ),
    "video": (
        *("video", "videoid", "itemid", "item", "movieid", "movie", "contentid", "content", "objectid", "objid"),
        *("object", "mediaid", "assetid", "vid", "imdbid", "title", "url", "uri", "path"),
    ),
    "user": (
        *("user", "userid", "username", "uid", "viewer", "viewerid", "profilename", "profile", "clientid"),
        *("client", "clientip", "ip"),
    ),
    "edge": ("edge", "edgeid", "location", "locationid", "site", "siteid", "node", "nodeid", "server", "serverid"),
}
REQUIRED = ("time", "video")

_WATCHED = re.compile(r"(?:[?&]v=|youtu\.be/|/shorts/)([\w-]+)")
_JELLYFIN_METHOD = re.compile("Direct|Transcode")
_JELLYFIN_TYPES = ("Movie", "Episode")
_MUSIC_AND_BOOKS = ("Audio", "AudioBook", "Book", "Photo")


@dataclass(frozen=True)
class TraceLayout:
    rows: Iterator[Row]
    columns: Mapping[str, int]  # field to position in a row
    time_unit: str | None = None
    is_access_log: bool = False
    is_one_edge: bool = False


def parse_columns(text: str) -> dict[str, str]:
    """`time=when,video=3`: each field's column, by name or by number from 1."""
    chosen: dict[str, str] = {}
    for part in text.split(","):
        field, _, column = (piece.strip() for piece in part.partition("="))
        if field not in ALIASES or not column or field in chosen:
            raise UserError(
                f"--columns: {quoted(part)} is not like time=NAME or video=2 (also user and edge, once each)"
            )
        chosen[field] = column
    return chosen


def find_layout(source: TextFile, chosen: Mapping[str, str]) -> TraceLayout:
    if source.is_json:
        return _json(source, chosen)
    if chosen:
        return _chosen(source, chosen)
    if access_log.is_access_log(source):
        return TraceLayout(access_log.log_rows(source), table.in_order("time", "video", "user"), is_access_log=True)
    if header := table.find_header(source, ALIASES, REQUIRED):
        return _with_header(source, header)
    for first in _first_rows(source):
        if layout := _known_without_header(source, first):
            return layout
    raise UserError(
        f"{source.name}: no time and video columns among {table.describe_columns(source)}: "
        "name them, as in --columns time=when,video=3"
    )


def _without(source: TextFile, rows: Iterator[Row], unwanted: Callable[[list[str]], object], why: str) -> Iterator[Row]:
    for row in rows:
        if unwanted(row[1]):
            source.skipped[why] += 1
        else:
            yield row


def _with_header(source: TextFile, header: Header) -> TraceLayout:
    rows, columns = table.read_rows(source, header), dict(header.columns)
    keys = [table.column_key(name) for name in header.names]
    if "supplementalvideotype" in keys:  # Netflix
        extra = keys.index("supplementalvideotype")
        rows = _without(source, rows, lambda cells: cells[extra].strip(), "previews and trailers")
    if "date" in keys and keys[columns["time"]] == "time":
        rows = _join_date(rows, keys.index("date"), columns["time"])
    return TraceLayout(rows, columns, _unit_in(header.names[columns["time"]]))


def _unit_in(name: str) -> str | None:
    """The unit that a column's name states, as in `time_ms` or `Minutes`."""
    last = ["", *re.findall(r"[a-z]+", name.lower())][-1]
    return _UNIT_NAMES.get(last) or _UNIT_NAMES.get(last.removesuffix("s"))


def _join_date(rows: Iterator[Row], date: int, time: int) -> Iterator[Row]:
    time_of_day = re.compile(r"\s*\d\d?:\d\d")
    for line, cells in rows:
        if time_of_day.match(cells[time]):
            cells[time] = f"{cells[date].strip()} {cells[time].strip()}"
        yield line, cells


def _is_time(cell: str) -> bool:
    return not math.isnan(values.either((*values.read_number(cell), *values.read_date(cell))))


def _first_rows(source: TextFile) -> Iterator[Header]:
    """For each separator, the first row that is mostly filled: titles and export details above it are narrower."""
    for separator in table.SEPARATORS:
        rows = [table.split_line(line, separator) for line in source.head[:10]]
        filled = [sum(map(bool, cells)) for cells in rows]
        at = next((at for at, count in enumerate(filled) if count > max(1, max(filled) // 2)), None)
        if at is not None:
            yield Header(at + 1, separator, rows[at], {}, is_data=True)


def _known_without_header(source: TextFile, first: Header) -> TraceLayout | None:
    cells = first.names[: max(at for at, cell in enumerate(first.names) if cell) + 1]
    numbers = [values.either(values.read_number(cell)) for cell in cells]
    dated = not math.isnan(values.either(values.read_date(cells[0]))) and math.isnan(numbers[0])
    if len(cells) == 4 and numbers[3] > (0 if first.separator == "::" else 1e8) and 0 <= numbers[2] <= 10 and not dated:
        source.assumed = "MovieLens ratings (user, video, rating, time)"
        return TraceLayout(table.read_rows(source, first), {"user": 0, "video": 1, "time": 3})
    if len(cells) == 6 and numbers[2] >= 0 and 0 <= numbers[5] < 1e7 and not dated and not _has_unix_time(numbers):
        source.assumed = "the paper's data set (user, video, day, type, edge, minutes)"
        return TraceLayout(table.read_rows(source, first), {"user": 0, "video": 1, "edge": 4, "time": 5}, "minutes")
    if (
        len(cells) in (8, 9)
        and _is_time(cells[0])
        and (_JELLYFIN_METHOD.match(cells[5]) or cells[3] in _JELLYFIN_TYPES)
    ):
        source.assumed = "a Jellyfin playback report (time, user, video, ...)"
        bare = first.separator == "\t" and not source.head[first.line - 1].startswith('"')  # it quotes nothing
        rows = table.read_rows(source, first, quotes=not bare)
        rows = _without(source, rows, lambda cells: cells[3].strip() in _MUSIC_AND_BOOKS, "not video")
        return TraceLayout(rows, table.in_order("time", "user", "video"))
    return None


def _has_unix_time(numbers: list[float]) -> bool:
    return any(1e9 < number < 2.2e9 or 1e12 < number < 2.2e12 for number in numbers)


def _aliases(chosen: Mapping[str, str]) -> table.Aliases:
    """The usual names, but for the fields that the user named; those come first, so that they get their columns."""
    named = {field: (table.column_key(name),) for field, name in chosen.items()}
    return named | {field: names for field, names in ALIASES.items() if field not in named}


def _chosen(source: TextFile, chosen: Mapping[str, str]) -> TraceLayout:
    numbered = {field: int(column) - 1 for field, column in chosen.items() if re.fullmatch(r"[1-9]\d{0,3}", column)}
    named = {field: name for field, name in chosen.items() if field not in numbered}
    needed = [field for field in (*REQUIRED, *named) if field not in numbered]
    header = table.find_header(source, _aliases(named), needed) if needed else _by_number(source, numbered)
    if not header or max(numbered.values(), default=0) >= len(header.names):
        found = table.describe_columns(source)
        raise UserError(f"{source.name}: --columns must give time and video, and only columns among {found}")
    columns = {field: at for field, at in header.columns.items() if at not in numbered.values()} | numbered
    if any(field not in columns for field in needed) or len(set(columns.values())) < len(columns):
        raise UserError("--columns: two fields cannot share a column")
    if header.is_data:
        return TraceLayout(table.read_rows(source, header), columns)
    return _with_header(source, replace(header, columns=columns))


def _by_number(source: TextFile, numbered: Mapping[str, int]) -> Header | None:
    """The first row is a header unless it has a time."""
    for first in _first_rows(source):
        if len(first.names) > max(numbered.values()):
            if _is_time(first.names[numbered["time"]]):
                return first
            source.skipped["taken for the header"] += 1
            return replace(first, is_data=False)
    return None


def _json(source: TextFile, chosen: Mapping[str, str]) -> TraceLayout:
    objects = table.read_objects(source)
    first = next(objects, None)
    if first is None:
        return TraceLayout(iter(()), table.in_order(*REQUIRED))
    objects = chain([first], objects)
    if not chosen and ("titleUrl" in first[1] or '"titleUrl"' in source.start or {"header", "time"} <= first[1].keys()):
        return TraceLayout(_takeout_rows(source, objects), table.in_order(*REQUIRED))
    aliases = _aliases(chosen)
    if not {*REQUIRED, *chosen} <= table.match_columns(list(first[1]), aliases).keys():
        found = ", ".join(map(quoted, list(first[1])[:12]))
        raise source.error(first[0], f"name the time and video keys with --columns, choosing among {found}")
    return TraceLayout(table.object_rows(source, objects, aliases), table.in_order(*aliases))


def _takeout_rows(source: TextFile, objects: Iterator[tuple[int, dict[str, Any]]]) -> Iterator[Row]:
    for line, item in objects:
        url = item.get("titleUrl")
        if item.get("details"):
            source.skipped["ads"] += 1
        elif not url:
            source.skipped["without a URL"] += 1
        elif watched := _WATCHED.search(str(url)):
            yield line, [str(item.get("time") or ""), watched[1]]
        else:
            source.skipped["posts and other pages"] += 1
