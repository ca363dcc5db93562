"""Recognises how a trace is laid out, and hands out its rows as time, video, user and edge."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

from edged.errors import UserError
from edged.inputs import access_log, table, values
from edged.inputs.table import Header, Row, Source
from edged.inputs.text import quoted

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
_MUSIC_AND_BOOKS = ("Audio", "AudioBook", "Book", "Photo")


@dataclass(frozen=True)
class Layout:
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


def find_layout(source: Source, chosen: Mapping[str, str]) -> Layout:
    if source.is_json:
        return _json(source, chosen)
    if chosen:
        return _chosen(source, chosen)
    if access_log.is_access_log(source):
        return Layout(access_log.log_rows(source), _in_order("time", "video", "user"), is_access_log=True)
    if layout := _known_without_header(source):
        return layout
    if header := table.find_header(source, ALIASES, REQUIRED):
        return _with_header(source, header)
    raise UserError(
        f"{source.name}: no time and video columns among {table.describe_columns(source)}: "
        "name them, as in --columns time=when,video=3"
    )


def _in_order(*fields: str) -> dict[str, int]:
    return {field: position for position, field in enumerate(fields)}


def _without(source: Source, rows: Iterator[Row], unwanted: Callable[[list[str]], object], why: str) -> Iterator[Row]:
    for row in rows:
        if unwanted(row[1]):
            source.skipped[why] += 1
        else:
            yield row


def _with_header(source: Source, header: Header) -> Layout:
    rows, columns = table.read_rows(source, header), dict(header.columns)
    keys = [table.column_key(name) for name in header.names]
    if "supplementalvideotype" in keys:  # Netflix
        extra = keys.index("supplementalvideotype")
        rows = _without(source, rows, lambda cells: cells[extra].strip(), "previews and trailers")
    if "date" in keys and keys[columns["time"]] == "time":
        rows = _join_date(rows, keys.index("date"), columns["time"])
    return Layout(rows, columns, _unit_in(header.names[columns["time"]]))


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
    return not all(math.isnan(value) for value in (*values.read_number(cell), *values.read_date(cell)))


def _first_row(source: Source, separator: str) -> list[str]:
    lines = (line for line in source.head if line.strip() and not line.startswith("```"))
    return table.split_line(next(lines, ""), separator)


def _known_without_header(source: Source) -> Layout | None:
    for separator in table.SEPARATORS:
        cells = _first_row(source, separator)
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        header = Header(0, separator, cells, {})
        numeric = [bool(re.fullmatch(r"-?\d{1,19}(\.\d+)?", cell)) for cell in cells]
        if len(cells) == 4 and numeric[3] and (separator == "::" or (all(numeric) and _is_rating(cells))):
            return Layout(table.read_rows(source, header), {"user": 0, "video": 1, "time": 3})  # MovieLens
        if len(cells) == 6 and numeric[2] and numeric[5] and abs(float(cells[5]) / 1440 - float(cells[2])) <= 2:
            columns = {"user": 0, "video": 1, "edge": 4, "time": 5}  # the paper's: the day agrees with the minutes
            return Layout(table.read_rows(source, header), columns, "minutes")
        if separator != " " and len(cells) == 9 and numeric[8] and not numeric[0] and _is_time(cells[0]):  # Jellyfin
            bare = separator == "\t" and not source.start.lstrip().startswith('"')  # it leaves quotes in names as is
            rows = table.read_rows(source, header, quotes=not bare)
            rows = _without(source, rows, lambda cells: cells[3].strip() in _MUSIC_AND_BOOKS, "not video")
            return Layout(rows, _in_order("time", "user", "video"))
    return None


def _is_rating(cells: list[str]) -> bool:
    return 0 <= float(cells[2]) <= 10 and float(cells[3]) > 1e8


def _aliases(chosen: Mapping[str, str]) -> table.Aliases:
    """The usual names, but for the fields that the user named; those come first, so that they get their columns."""
    named = {field: (table.column_key(name),) for field, name in chosen.items()}
    return named | {field: names for field, names in ALIASES.items() if field not in named}


def _chosen(source: Source, chosen: Mapping[str, str]) -> Layout:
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
    if not header.line:
        return Layout(table.read_rows(source, header), columns)
    return _with_header(source, Header(header.line, header.separator, header.names, columns))


def _by_number(source: Source, numbered: Mapping[str, int]) -> Header | None:
    """The first row that is wide enough is a header unless it has a time."""
    for separator in table.SEPARATORS:
        for number, line in enumerate(source.head[:5], 1):
            cells = table.split_line(line, separator)
            if len(cells) > max(numbered.values()):
                if _is_time(cells[numbered["time"]]):
                    return Header(0, separator, cells, {})
                source.skipped["taken for the header"] += 1
                return Header(number, separator, cells, {})
    return None


def _json(source: Source, chosen: Mapping[str, str]) -> Layout:
    objects = table.read_objects(source)
    first = next(objects, None)
    if first is None:
        return Layout(iter(()), _in_order(*REQUIRED))
    objects = chain([first], objects)
    if not chosen and ("titleUrl" in first[1] or '"titleUrl"' in source.start or {"header", "time"} <= first[1].keys()):
        return Layout(_takeout_rows(source, objects), _in_order(*REQUIRED))
    aliases = _aliases(chosen)
    if not {*REQUIRED, *chosen} <= table.match_columns(list(first[1]), aliases).keys():
        found = ", ".join(map(quoted, list(first[1])[:12]))
        raise source.error(first[0], f"name the time and video keys with --columns, choosing among {found}")
    return Layout(table.object_rows(source, objects, aliases), _in_order(*aliases))


def _takeout_rows(source: Source, objects: Iterator[tuple[int, dict[str, Any]]]) -> Iterator[Row]:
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
