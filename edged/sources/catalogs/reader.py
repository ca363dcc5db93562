"""The list of videos that an edge may fetch, read from CSV, JSON or M3U."""

import io
import math
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from edged.core.arrays import Floats
from edged.errors import UserError
from edged.net.urls import absolute_url
from edged.parsing import table, values
from edged.parsing.text import MIB, quoted, read_blocks, tidy, tidy_lines, too_large
from edged.sources.catalogs import playlist
from edged.sources.catalogs.fields import (
    ALIASES,
    DESCRIPTIVE,
    FIELDS,
    UNKNOWN,
    episode_number,
    flattened,
    release_seconds,
    whole_number,
)
from edged.sources.entry import MAX_DESCRIPTION, Caption, Entry

MAX_BYTES = 64 * MIB  # unpacked
MAX_ENTRIES = 500_000
MAX_ID = 512  # characters

_BLOCK = 512  # entries that are packed together
_ENTRIES = msgspec.msgpack.Decoder(list[Entry])
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:\.\d+)?)")
_SIZE_UNIT = re.compile(r"(?:([kmgt])(i?))?b$", re.IGNORECASE)
_DATE_CURE = "write it as 2024-01-31, or convert the file with edged catalog --date-order"


def read_catalog(path: Path, *, need_urls: bool = True) -> list[Entry]:
    with path.open("rb") as stream:
        check_size(path)
        return read_entries(open_catalog(stream, str(path)), need_urls=need_urls)


def check_size(path: Path) -> None:
    if path.stat().st_size > MAX_BYTES:
        raise too_large(str(path), MAX_BYTES)


def open_catalog(stream: io.BufferedReader, name: str, encoding: str | None = None) -> table.TextFile:
    cure = "save it as UTF-8, or convert it with edged catalog --encoding"
    return table.TextFile(name, read_blocks(stream, name, limit=MAX_BYTES, encoding=encoding, cure=cure))


def read_entries(
    source: table.TextFile, *, need_urls: bool, base_url: str = "", date_order: str | None = None
) -> list[Entry]:
    return list(_read(source, _Builder(source, need_urls, base_url, date_order, packs=False), need_urls))


def stream_entries(source: table.TextFile, *, need_urls: bool, base_url: str = "") -> Iterator[Entry]:
    """The whole file is read and checked now. Its entries wait packed, in far less memory than a list takes."""
    return _read(source, _Builder(source, need_urls, base_url, None, packs=True), need_urls)


def _read(source: table.TextFile, builder: "_Builder", need_urls: bool) -> Iterator[Entry]:
    columns, rows = _find_rows(source, need_urls)
    fields = itemgetter(*(columns.get(field, -1) for field in FIELDS))
    for line, row in rows:
        row.append("")  # what an absent column reads
        builder.add(line, fields(row))
    return builder.finish()


def _find_rows(source: table.TextFile, need_urls: bool) -> tuple[dict[str, int], Iterator[table.Row]]:
    """The position of each field, and the rows."""
    if source.is_json:
        objects = ((line, flattened(item)) for line, item in table.read_objects(source))
        return table.in_order(*FIELDS), table.object_rows(source, objects, FIELDS)
    if playlist.is_playlist(source):
        return table.in_order(*playlist.FIELDS), playlist.playlist_rows(source, MAX_ENTRIES + 1)
    required = ("id", "url") if need_urls else ("id",)
    header = table.find_header(source, ALIASES, required)
    if not header:
        found = table.describe_columns(source)
        raise UserError(f"{source.name}: a catalog needs a header with {' and '.join(required)}; found {found}")
    taken = header.columns.values()
    spare = ["" if position in taken else name for position, name in enumerate(header.names)]
    return header.columns | table.match_columns(spare, DESCRIPTIVE), table.read_rows(source, header)


class _Builder:
    """Checks rows one by one. Durations and dates wait for the end, when their columns have shown how to read them."""

    def __init__(
        self, source: table.TextFile, need_urls: bool, base_url: str, date_order: str | None, *, packs: bool
    ) -> None:
        self._source, self._need_urls, self._base_url = source, need_urls, base_url
        self._entries: list[Entry] = []
        self._packs, self._packed = packs, list[bytes]()  # the blocks before `_entries`
        self._lines: dict[str, int] = {}
        question = "could have a decimal mark or thousands: write the duration in whole seconds, or as 1:23:45"
        self._durations = values.NumberColumn(source, question)
        self._releases = values.TimeColumn(source, date_order, _DATE_CURE)

    def add(self, line: int, row: Sequence[str]) -> None:
        video, url, title, size, duration, series, season, episode, released, *descriptive = row
        try:
            video = self._id(tidy(video), line)
            if video.lower() in ("total", "totals") and not (url.strip() or title.strip() or series.strip()):
                raise ValueError("this looks like a row of totals: remove it")
            url = self._url(url.strip())
            self._add_duration(duration.strip(), line)
            self._add_release(released.strip(), line)
            size_bytes = self._size(size.strip())
            number = episode_number(season.strip(), episode.strip()) if episode else None
        except ValueError as error:
            raise self._source.error(line, str(error)) from None
        series = series and sys.intern(tidy(series))
        described = self._described(*descriptive) if any(descriptive) else ()
        self._entries.append(
            Entry(video, url, tidy(title) or video, size_bytes, None, series, number, None, *described)
        )
        if self._packs and len(self._entries) == _BLOCK:
            self._packed.append(zlib.compress(msgspec.msgpack.encode(self._entries), 1))
            self._entries.clear()

    def finish(self) -> Iterator[Entry]:
        if not self._lines:
            raise UserError(f"{self._source.name}: the catalog lists no videos")
        durations, releases = self._durations.settle(), self._releases.settle(release_seconds)
        if len(odd := np.flatnonzero((releases < values.EARLIEST) | (releases > values.LATEST))):
            line = next(islice(self._lines.values(), odd.item(0), None))
            raise self._source.error(line, "released is not between 1870 and 2200")
        self._lines.clear()
        return self._completed(durations, releases)

    def _completed(self, durations: Floats, releases: Floats) -> Iterator[Entry]:
        for entry, duration, released in zip(self._taken(), durations.data, releases.data, strict=True):
            if math.isnan(duration) and math.isnan(released):
                yield entry
            else:
                yield msgspec.structs.replace(entry, duration=_or_none(duration), released=_or_none(released))

    def _taken(self) -> Iterator[Entry]:
        """Each is let go of as it is given."""
        for block in self._packed:
            yield from _ENTRIES.decode(zlib.decompress(block))
        self._entries.reverse()
        while self._entries:
            yield self._entries.pop()

    def _described(
        self, views: str, channel: str, language: str, category: str, thumbnail: str, description: str, captions: str
    ) -> tuple[Any, ...]:
        try:
            count = whole_number(views.strip(), "views")
        except ValueError:
            count = None
            self._source.skipped["views that are not a whole number"] += 1
        pairs = (caption.partition("=") for caption in captions.split())
        return (
            count,
            *(sys.intern(tidy(name)) for name in (channel, language, category)),
            self._optional_url(thumbnail, "thumbnails"),
            tidy_lines(description)[:MAX_DESCRIPTION].rstrip(),
            tuple(Caption(tidy(code), url) for code, _, link in pairs if (url := self._optional_url(link, "captions"))),
        )

    def _optional_url(self, text: str, what: str) -> str:
        if text.strip().lower() in UNKNOWN:
            return ""
        try:
            return absolute_url(text.strip(), self._base_url)
        except ValueError:
            self._source.skipped[f"{what} that are not a URL"] += 1
            return ""

    def _id(self, video: str, line: int) -> str:
        if not video:
            raise ValueError("the id is empty or missing")
        if len(video) > MAX_ID:
            raise ValueError(f"the id is longer than the limit of {MAX_ID} characters")
        if video in self._lines:
            raise ValueError(f"the id {quoted(video)} is also on line {self._lines[video]}")
        if len(self._lines) >= MAX_ENTRIES:
            raise ValueError(f"more than the limit of {MAX_ENTRIES:,} videos")
        self._lines[video] = line
        return video

    def _url(self, url: str) -> str:
        if not self._need_urls:
            return url if url.isprintable() else tidy(url)
        if not url:
            raise ValueError("the url is empty or missing")
        try:
            return absolute_url(url, self._base_url)
        except ValueError as error:
            raise ValueError(f"the url {quoted(url.partition('?')[0])} {error}") from None

    def _size(self, text: str) -> int | None:
        unit = None if text.isdigit() else _SIZE_UNIT.search(text)
        if not unit or not unit[1]:
            return whole_number(text[: unit.start()].strip() if unit else text, "size")
        readings = values.read_number(text[: unit.start()])
        amount = values.either(readings[::-1] if self._source.separator == ";" else readings)
        if not 0 <= amount < 1e6:
            raise ValueError(f"size {quoted(text)} is not a size such as 734003200 or 700 MiB")
        return int(amount * (1024 if unit[2] else 1000) ** ("kmgt".index(unit[1].lower()) + 1))

    def _add_duration(self, text: str, line: int) -> None:
        if text.lower() in UNKNOWN:
            self._durations.add_blank()
            return
        if ":" in text and (clock := _CLOCK.fullmatch(text)):
            readings = (int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3]),) * 2
        else:
            readings = values.read_number(text)
        if not 0 <= values.either(readings) < 1e12 or not self._durations.add(readings, line, text):
            raise ValueError(f"duration {quoted(text)} is not a number of seconds or a length such as 1:23:45")

    def _add_release(self, text: str, line: int) -> None:
        if text.lower() in UNKNOWN:
            self._releases.add_blank()
        elif not self._releases.add(text, line):
            raise ValueError(f"released {quoted(text)} is not a date such as 2024-01-31, or Unix seconds")


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value
