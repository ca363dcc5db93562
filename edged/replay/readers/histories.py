"""One account's history as a table: Netflix, Prime Video, Letterboxd, IMDb, Trakt and the like."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from edged.parsing import table, values
from edged.parsing.table import Aliases, Header, Row, TextFile
from edged.parsing.text import tidy
from edged.replay.readers.layout import TraceLayout

Record = Mapping[str, str]  # by field; empty where the file has no such column

TITLES = ("title", "titel", "titre", "título", "titulo", "titolo", "tytuł", "название", "タイトル", "제목")
DATES = ("date", "datum", "fecha", "data", "dato", "tarih", "дата", "日付", "날짜")

_BLANK = frozenset({"", "n/a", "na", "nan", "none", "null", "not available"})
_PRIME_PREVIEW = re.compile("promo|trailer|value ?added|bonus", re.IGNORECASE)
_LENGTH = re.compile(r"\d\d?:\d\d:\d\d")
_MOMENT = re.compile(r"\d[ T,]+\d\d?:\d\d")
_NETFLIX_ORDER = {"user": 0, "time": 1, "played": 2, "title": 4, "kind": 5, "bookmark": 7}
_FIELDS = ("time", "video", "user", "played", "bookmark")


def film_id(title: str, year: str) -> str:
    """Remakes share a title."""
    title = tidy(title)
    return f"{title} ({_whole(year)})" if title and year.lower() not in _BLANK else title


def episode_id(show: str, season: str, number: str) -> str:
    return show and f"{show} S{_whole(season or '1'):0>2}E{_whole(number):0>2}"


def _whole(value: str) -> str:
    """One spelling for a number: a table with gaps is often saved with 2.0 for 2."""
    number = values.either(values.read_number(value))
    return f"{number:.0f}" if number.is_integer() else value


def _title(record: Record) -> str:
    return record["title"] if record["title"].strip(" :") else ""


def _prime_title(record: Record) -> str:
    title = record["title"].strip('"')
    return "" if title.lower() == "not available" else title


def _film_or_episode(record: Record) -> str:
    name = film_id(record["title"], record["year"])
    if name and record["number"].lower() not in _BLANK:
        return episode_id(name, record["season"], record["number"])
    return f"{name}: {record['episode']}" if name and record["episode"].lower() not in _BLANK else name


@dataclass(frozen=True)
class Export:
    """The columns by which a kind of file is known, and how a row names its video."""

    aliases: Aliases
    required: tuple[str, ...]
    video: Callable[[Record], str] = _title
    is_preview: Callable[[str], object] = lambda kind: False  # is given the value `kind`
    has_sittings: bool = False


_NETFLIX_ACTIVITY = Export(
    {
        "time": ("starttime", "starttimeutc"),
        "title": ("title",),
        "user": ("profilename",),
        "kind": ("supplementalvideotype",),
        "played": ("duration", "durationhmmss"),
        "bookmark": ("bookmark", "bookmarkhmmss"),
    },
    ("time", "title", "user"),
    is_preview=lambda kind: kind.lower() not in _BLANK,
    has_sittings=True,
)
_NETFLIX_HISTORY = Export({"title": TITLES, "time": DATES}, ("title", "time"))
_EPISODES: Aliases = {
    "time": (
        "watchedat",
        "datewatched",
        "watcheddate",
        "lastwatchedat",
        "viewedat",
        "createdat",
        "timestamp",
        "date",
        "time",
    ),
    "clock": ("time",),
    "title": ("showtitle", "showname", "tvshowname", "seriesname", "seriestitle", "title", "show", "series"),
    "user": ("user", "userid", "username"),
    "year": ("year",),
    "season": ("seasonnumber", "episodeseasonnumber", "season"),
    "number": ("episodenumber", "episode"),
    "episode": ("episodetitle", "episodename"),
}
_EXPORTS = (
    _NETFLIX_ACTIVITY,
    replace(_NETFLIX_ACTIVITY, required=("time", "title", "kind")),
    Export(  # Prime Video
        {"time": ("playbackstartdatetimeutc",), "title": ("title",), "kind": ("materialtypedescription",)},
        ("time", "title"),
        _prime_title,
        _PRIME_PREVIEW.search,
        has_sittings=True,
    ),
    Export(  # Letterboxd. In a diary the URI is that of the entry, not of the film
        {
            "time": ("watcheddate",),
            "logged": ("date",),
            "title": ("name",),
            "year": ("year",),
            "uri": ("letterboxduri",),
        },
        ("logged", "title", "uri"),
        lambda record: film_id(record["title"], record["year"]),
    ),
    Export({"time": ("daterated",), "title": ("const",)}, ("time", "title")),  # IMDb
)
_WITH_EPISODES = tuple(Export(_EPISODES, ("time", "title", field), _film_or_episode) for field in ("number", "episode"))


def history_layout(source: TextFile, plain: Header | None) -> TraceLayout | None:
    """`plain` is the header as any table's. One that names ids or edges is read as it says."""
    is_bare = not plain or table.column_key(plain.names[plain.columns["video"]]) in TITLES
    for export in () if plain and "edge" in plain.columns else (*_EXPORTS, *_WITH_EPISODES * is_bare):
        if header := table.find_header(source, export.aliases, export.required):
            return _layout(source, export, header)
    if header := _translated_activity(source):
        return _layout(source, _NETFLIX_ACTIVITY, header)
    header = table.find_header(source, _NETFLIX_HISTORY.aliases, _NETFLIX_HISTORY.required) if is_bare else None
    if header and not (plain and plain.columns != {"time": header.columns["time"], "video": header.columns["title"]}):
        return _layout(source, _NETFLIX_HISTORY, header)
    return None


def _translated_activity(source: TextFile) -> Header | None:
    """Netflix's viewing activity under a header in any language, known by the shape of its first row."""
    for at, line in enumerate(source.head[1:10], 1):
        for separator in table.SEPARATORS[:3]:
            first = table.split_line(line, separator)
            if len(first) >= 10 and _MOMENT.search(first[1]) and all(map(_LENGTH.fullmatch, first[2:8:5])):
                names = table.split_line(source.head[at - 1], separator)
                if len(names) == len(first):
                    return Header(at, separator, names, _NETFLIX_ORDER, is_data=bool(_LENGTH.fullmatch(names[2])))
    return None


def _layout(source: TextFile, export: Export, header: Header) -> TraceLayout:
    if "logged" in header.columns and "time" not in header.columns:
        source.notes.append("its dates are those of logging; Letterboxd's diary.csv has the dates of watching")
    fields = _FIELDS if {"played", "bookmark"} <= header.columns.keys() else _FIELDS[:3]
    return TraceLayout(
        _rows(source, export, header),
        table.in_order(*fields),
        is_household=export.has_sittings or "user" not in header.columns,
        is_newest_first=export is _NETFLIX_HISTORY and header.columns["title"] < header.columns["time"],
        has_sittings=export.has_sittings,
    )


def _rows(source: TextFile, export: Export, header: Header) -> Iterator[Row]:
    absent = dict.fromkeys((*_FIELDS, *export.aliases, "kind", "logged", "clock"), "")
    for line, row in table.read_rows(source, header):
        record = absent | {field: row[position].strip() for field, position in header.columns.items()}
        time = (record["time"] or record["logged"]).strip('"')
        if time and re.match(r"\d\d?:\d\d", record["clock"]):
            time += " " + record["clock"]
        if export.is_preview(record["kind"]):
            source.skipped["previews and trailers"] += 1
        elif not (video := export.video(record)):
            source.skipped["with no title"] += 1
        elif time.lower() in _BLANK:
            source.skipped["without a date"] += 1
        else:
            yield line, [time, video, record["user"], record["played"], record["bookmark"]]
