"""A YouTube history from Google Takeout, as JSON or as the web page that Takeout makes by default."""

import html
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from edged.errors import UserError
from edged.parsing import table, values
from edged.parsing.table import Row, TextFile
from edged.parsing.text import MAX_LINE, quoted, tidy
from edged.replay.readers.layout import TraceLayout
from edged.sources.entry import Entry

_AS_JSON = "export the history again, and choose JSON under Takeout's 'Multiple formats'"
_WATCHED = re.compile(r"(?:[?&]v=|youtu\.be/|/shorts/)([\w-]+)")
_NO_VIEW = ("Liked ", "Disliked ", "Saved ", "Dismissed ")  # My Activity lists these beside the views
_ACTIVITY = re.compile(r"""class=["']?outer-cell""")
_CONTENT = re.compile(r"""class=["']?content-cell[^<>]*>(.*?)(?:</div>|\Z)""", re.DOTALL)
_LINK = re.compile(r"""<a\s[^<>]*?href=["']?([^"'\s<>]+)[^<>]*>([^<]*)""")
_BREAK = re.compile(r"<br\s*/?>")
_TAG = re.compile(r"<[^<>]*>")
_ZONE = re.compile(r"\s([A-Z]{2,5})$")


class Activity(NamedTuple):
    line: int
    time: str
    url: str
    title: str  # with the verb that Takeout puts beside it, if it cannot be told apart
    channel: str
    is_ad: bool


def declared_encoding(start: bytes) -> str | None:
    """That of a web page, which a browser may have saved in its own."""
    declared = re.search(rb"<meta\s[^<>]{0,200}charset=[\"']?([\w-]{3,20})", start[:2048], re.IGNORECASE)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def is_takeout(source: TextFile, first: dict[str, Any]) -> bool:
    return "titleUrl" in first or '"titleUrl"' in source.start or {"header", "time"} <= first.keys()


def json_layout(source: TextFile, objects: Iterable[tuple[int, dict[str, Any]]]) -> TraceLayout:
    return _layout(source, (_from_object(line, item) for line, item in objects))


def page_layout(source: TextFile) -> TraceLayout:
    return _layout(source, (_from_markup(source, line, markup) for line, markup in _activities(source)))


def _layout(source: TextFile, activities: Iterator[Activity]) -> TraceLayout:
    described: dict[str, Entry] = {}

    def rows() -> Iterator[Row]:
        for activity in activities:
            watched = _WATCHED.search(activity.url)
            if activity.is_ad:
                source.skipped["ads"] += 1
            elif not activity.url:
                source.skipped["without a URL"] += 1
            elif not watched or activity.title.startswith(_NO_VIEW):
                source.skipped["posts and other pages"] += 1
            else:
                if watched[1] not in described:
                    title = tidy(activity.title).removeprefix("Watched ")
                    described[watched[1]] = Entry(watched[1], title=title, channel=tidy(activity.channel))
                yield activity.line, [activity.time, watched[1]]

    columns = table.in_order("time", "video")
    return TraceLayout(rows(), columns, is_household=True, is_newest_first=True, described=described)


def _from_object(line: int, item: dict[str, Any]) -> Activity:
    match item.get("subtitles"):
        case [{"url": str(channel)}, *_] | [{"name": str(channel)}, *_]:
            pass
        case _:
            channel = ""
    time, url, title = (str(item.get(key) or "") for key in ("time", "titleUrl", "title"))
    return Activity(line, time, url, title, channel, bool(item.get("details")))


def _activities(source: TextFile) -> Iterator[tuple[int, str]]:
    """The markup of each activity. They are all on one line, so the page is cut at their openings."""
    rest, line, started = "", 1, False
    for block in source.blocks:
        *whole, rest = _ACTIVITY.split(rest + block)
        for markup in whole:
            if started:
                yield line, markup
            line, started = line + markup.count("\n"), True
        if len(rest) > MAX_LINE:
            if started:
                raise source.error(line, f"an activity is longer than the limit of {MAX_LINE:,} characters")
            break
    if not started:
        raise UserError(
            f"{source.name}: this file is a web page, and no history from Google Takeout: "
            "if it came from a download link, fetch the file that the page offers"
        )
    if "</html>" not in rest and "</body>" not in rest:
        source.reject(line, "the page is cut short")
    else:
        yield line, rest


def _from_markup(source: TextFile, line: int, markup: str) -> Activity:
    body, *others = _CONTENT.findall(markup) or [""]
    lines = [text for part in _BREAK.split(body) if (text := _text(part))] or [""]
    (url, title), (channel, _), *_ = *_LINK.findall(body), ("", ""), ("", "")
    time = _readable_time(source, line, lines[-1]) if _WATCHED.search(url := html.unescape(url)) else ""
    # The caption's words differ by language. Only an ad has a short remark on Google below the list of products.
    remarks = (
        _text(part.partition("</b>")[2]) for other in others for part in other.split("<b>")[2:] if "<a" not in part
    )
    is_ad = any("Google" in remark and len(remark) < 50 for remark in remarks)
    return Activity(line, time, url, lines[0] if lines[0].startswith(_NO_VIEW) else _text(title), channel, is_ad)


def _text(markup: str) -> str:
    return " ".join(html.unescape(_TAG.sub("", markup)).split())


def _readable_time(source: TextFile, line: int, written: str) -> str:
    zone = _ZONE.search(written)
    for time in (written, written[: zone.start()]) if zone else (written,):
        if not math.isnan(values.either(values.read_date(time))):
            if zone and time != written and not source.notes:
                source.notes.append(f"the time zone {zone[1]} is not known, so its times are read as UTC")
            return time
    raise source.error(line, f"cannot read a date written as {quoted(written)}: {_AS_JSON}")
