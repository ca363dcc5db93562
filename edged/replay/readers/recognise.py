"""Recognises how a trace is laid out, and hands out its rows as time, video, user and edge."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import chain

from edged.errors import UserError
from edged.parsing import table, values
from edged.parsing.table import Header, Row, TextFile
from edged.parsing.text import quoted
from edged.replay.readers import access_log, histories, takeout, trakt
from edged.replay.readers.layout import TraceLayout

_UNIT_NAMES = {"ms": "ms", "millis": "ms", "minute": "minutes", "hour": "hours", "day": "days"}
ALIASES = {
    "time": (
        *("time", "timestamp", "ts", "datetime", "starttime", "unixtime", "epoch", "eventtime", "requesttime"),
        *("timestampms", "timems", "times", "timeutc", "timestamputc", "watchedat", "viewedat", "playedat"),
        *("startedat", "datewatched", "watcheddate", "createdat", "datecreated", "date", "when", "t"),
        *("timestampfloat", "relativeunix", "clocktime", "realtime"),
    ),
    "video": (
        *("video", "videoid", "itemid", "item", "movieid", "movie", "contentid", "content", "objectid", "objid"),
        *("object", "mediaid", "assetid", "vid", "imdbid", "title", "url", "uri", "path"),
        *("itemidtoken", "hashedpathquery", "obj", "lbn"),
    ),
    "user": (
        *("user", "userid", "username", "uid", "viewer", "viewerid", "profilename", "profile", "clientid"),
        *("client", "clientip", "ip", "useridtoken"),
    ),
    "edge": ("edge", "edgeid", "location", "locationid", "site", "siteid", "node", "nodeid", "server", "serverid"),
}
REQUIRED = ("time", "video")

_MARKUP = re.compile(r"\s*(?:```.*\s*)?<(?:[!?]|(?:html|head|body|div|meta|rss|feed)\b)", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d")
_JELLYFIN_METHOD = re.compile("Direct|Transcode")
_JELLYFIN_TYPES = ("Movie", "Episode")
_MUSIC_AND_BOOKS = ("Audio", "AudioBook", "Book", "Photo")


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


def find_layout(source: TextFile, chosen: Mapping[str, str], video_urls: re.Pattern[str] | None) -> TraceLayout:
    if source.is_json:
        return _json(source, chosen, video_urls)
    if _MARKUP.match(source.start):
        if not re.search("<html|<div", source.start, re.IGNORECASE):
            raise UserError(f"{source.name}: this file is XML, such as a feed, and no trace: export the views as CSV")
        return takeout.page_layout(source)
    if source.start.lstrip().startswith("#EXTM3U"):
        raise UserError(f"{source.name}: this file is a playlist, which has no views: pass it as --catalog")
    if requests := access_log.text_requests(source, chosen):
        return access_log.log_layout(source, requests, video_urls)
    if chosen:
        return _chosen(source, chosen)
    header = table.find_header(source, ALIASES, REQUIRED)
    log = table.find_header(source, access_log.ALIASES, access_log.REQUIRED)
    if log and any(_is_log(log.names, row) for row in _rows_below(source, log)):
        return access_log.log_layout(source, access_log.table_requests(source, log), video_urls)
    if layout := histories.history_layout(source, header):
        return layout
    if header:
        return _with_header(source, header)
    for first in _first_rows(source):
        if layout := _known_without_header(source, first):
            return layout
    raise _unrecognised(source)


def _is_log(names: list[str], row: list[str]) -> bool:
    """A table that names its videos is a trace, also if it has URLs and statuses."""
    columns, video = table.match_columns(names, access_log.ALIASES), table.match_columns(names, ALIASES).get("video")
    return access_log.is_log(columns, row) and (
        video is None or table.column_key(names[video]) in ("url", "uri", "path")
    )


def _unrecognised(source: TextFile) -> UserError:
    """Says which flag would work, from the first row that has a time."""
    first = next(_first_rows(source), None)
    if not first:
        return UserError(f"{source.name}: this is no table: a trace needs a time and a video on each line")
    found = table.describe_columns(source) if first.separator != " " else ", ".join(map(quoted, first.names[:12]))
    problem = f"{source.name}: no time and video columns among {found}"
    row = next(_rows_below(source, first), first.names)
    dated = [at for at, value in enumerate(row) if _is_date(value) or _has_unix_time([_number(value)])]
    if not dated and not any(map(_is_time, row)):
        return UserError(f"{problem}, and no cell is a time: if this is a trace, name them with --columns")
    time = dated[0] + 1 if dated else "NUMBER"
    return UserError(f"{problem}: give their names or numbers, as in --columns time={time},video=NUMBER")


def _rows_below(source: TextFile, header: Header) -> Iterator[list[str]]:
    return (table.split_line(line, header.separator) for line in source.head[header.line :] if line.strip())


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
        rows = _without(source, rows, lambda row: row[extra].strip(), "previews and trailers")
    if "date" in keys and "time" in keys and keys[columns["time"]] in ("date", "time"):
        rows = _join_date(rows, keys.index("date"), keys.index("time"), columns["time"])
    elif _is_beside_its_time(next(_rows_below(source, header), []), columns["time"]):
        beside = quoted(header.names[min(columns["time"] + 1, len(keys) - 1)])
        source.notes.append(f"its times are whole days; if {beside} is the time of day, name the two date and time")
    return TraceLayout(rows, columns, _unit_in(header.names[columns["time"]]))


def _unit_in(name: str) -> str | None:
    """The unit that a column's name states, as in `time_ms` or `Minutes`."""
    last = ["", *re.findall(r"[a-z]+", name.lower())][-1]
    return _UNIT_NAMES.get(last) or _UNIT_NAMES.get(last.removesuffix("s"))


def _join_date(rows: Iterator[Row], date: int, time: int, into: int) -> Iterator[Row]:
    for line, row in rows:
        if _TIME_OF_DAY.match(row[time]):
            row[into] = f"{row[date].strip()} {row[time].strip()}"
        yield line, row


def _is_beside_its_time(row: list[str], at: int) -> bool:
    """Whether a value is a bare date, and the next could be its time of day."""
    return at + 1 < len(row) and ":" not in row[at] and _is_date(row[at]) and bool(_TIME_OF_DAY.match(row[at + 1]))


def _number(value: str) -> float:
    return values.either(values.read_number(value))


def _is_date(value: str) -> bool:
    return math.isnan(_number(value)) and not math.isnan(values.either(values.read_date(value)))


def _is_time(value: str) -> bool:
    return _is_date(value) or not math.isnan(_number(value))


def _first_rows(source: TextFile) -> Iterator[Header]:
    """For each separator, the first row that is mostly filled: titles and export details above it are narrower."""
    for separator in table.SEPARATORS:
        rows = [table.split_line(line, separator) for line in source.head[:10]]
        filled = [sum(map(bool, row)) for row in rows]
        at = next((at for at, count in enumerate(filled) if count > max(1, max(filled) // 2)), None)
        if at is not None:
            yield Header(at + 1, separator, rows[at], {}, is_data=True)


def _known_without_header(source: TextFile, first: Header) -> TraceLayout | None:
    row = first.names[: max(at for at, value in enumerate(first.names) if value) + 1]
    numbers, dated = list(map(_number, row)), _is_date(row[0])
    if len(row) == 4 and numbers[3] > (0 if first.separator == "::" else 1e8) and 0 <= numbers[2] <= 10 and not dated:
        source.assumed = "MovieLens ratings (user, video, rating, time)"
        return TraceLayout(table.read_rows(source, first), {"user": 0, "video": 1, "time": 3})
    if len(row) == 6 and numbers[2] >= 0 and 0 <= numbers[5] < 1e7 and not dated and not _has_unix_time(numbers):
        source.assumed = "the paper's data set (user, video, day, type, edge, minutes)"
        return TraceLayout(table.read_rows(source, first), {"user": 0, "video": 1, "edge": 4, "time": 5}, "minutes")
    if len(row) in (8, 9) and _is_time(row[0]) and (_JELLYFIN_METHOD.match(row[5]) or row[3] in _JELLYFIN_TYPES):
        source.assumed = "a Jellyfin playback report (time, user, video, ...)"
        bare = first.separator == "\t" and not source.head[first.line - 1].startswith('"')  # it quotes nothing
        rows = table.read_rows(source, first, quotes=not bare)
        rows = _without(source, rows, lambda row: row[3].strip() in _MUSIC_AND_BOOKS, "not video")
        return TraceLayout(rows, table.in_order("time", "user", "video"), is_household=True)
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
        rows, time = table.read_rows(source, header), columns["time"]
        for date in (time, time - 1):
            if date >= 0 and _is_beside_its_time(header.names, date):
                source.notes.append(f"columns {date + 1} and {date + 2} are read together, as the date and the time")
                return TraceLayout(_join_date(rows, date, date + 1, time), columns)
        return TraceLayout(rows, columns)
    return _with_header(source, replace(header, columns=columns))


def _by_number(source: TextFile, numbered: Mapping[str, int]) -> Header | None:
    """The first row is a header unless it has a time."""
    for first in _first_rows(source):
        if len(first.names) > max(numbered.values()):
            if _is_time(value := first.names[numbered["time"]]) or _TIME_OF_DAY.match(value):
                return first
            source.skipped["taken for the header"] += 1
            return replace(first, is_data=False)
    return None


def _json(source: TextFile, chosen: Mapping[str, str], video_urls: re.Pattern[str] | None) -> TraceLayout:
    objects = table.read_objects(source)
    first = next(objects, None)
    if first is None:
        return TraceLayout(iter(()), table.in_order(*REQUIRED))
    objects = chain([first], objects)
    if not chosen:
        if takeout.is_takeout(source, first[1]):
            return takeout.json_layout(source, objects)
        if trakt.is_trakt(first[1]):
            return trakt.trakt_layout(source, objects)
        flat = access_log.flattened(first[1])
        if _is_log(list(flat), list(flat.values())):
            return access_log.log_layout(source, access_log.object_requests(objects), video_urls)
    aliases = _aliases(chosen)
    if not {*REQUIRED, *chosen} <= table.match_columns(list(first[1]), aliases).keys():
        found = ", ".join(map(quoted, list(first[1])[:12]))
        if sum(isinstance(value, str) for value in first[1].values()) < len(REQUIRED):
            problem = f"this JSON has the keys {found}, and is no list of views: cut the list out of it, as jq can"
            raise source.error(first[0], problem)
        raise source.error(first[0], f"name the time and video keys with --columns, choosing among {found}")
    return TraceLayout(table.object_rows(source, objects, aliases), table.in_order(*aliases))
