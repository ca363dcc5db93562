"""Reads one trace file into columns of numbers, a few thousand rows at a time."""

import io
import math
import re
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from edged.core.arrays import Bools, Floats
from edged.errors import UserError
from edged.parsing import values
from edged.parsing.packing import unpack
from edged.parsing.table import Row, RowReport, TextFile, reasons
from edged.parsing.text import MIB, decode_blocks, quoted, tidy, too_large
from edged.replay.readers import access_log, libcachesim, plays, takeout
from edged.replay.readers.layout import TraceLayout
from edged.replay.readers.recognise import find_layout
from edged.replay.readers.request_log import SQLITE_MARK, logged_rows
from edged.replay.readers.requests import Labels, Requests
from edged.sources.catalogs.reader import MAX_ID
from edged.state_files import LOG_FILE

MAX_BYTES = 4096 * MIB  # unpacked, each file
MAX_ROWS = 50_000_000  # all files together
MAX_NAMES = 5_000_000  # distinct videos, users or edges in a file
CHUNK_ROWS = 512  # few enough to stay in the processor's cache and out of the garbage collector's way

_ROW_CURE = " (mend it, or pass --skip-bad-rows)"
_LENGTH = re.compile(r"(\d{1,4}):(\d\d):(\d\d)")


@dataclass(frozen=True)
class TraceOptions:
    edges: int | None = None  # how many to split the users over, where the trace names none
    columns: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    skip_bad_rows: bool = False
    resumed: str | None = None  # "join" or "keep" the rows of a resumed play; None leaves it to the kind of file
    video_urls: re.Pattern[str] | None = None  # which URLs of an access log are videos
    warm_up: str | None = None  # a number or a share of the requests; None is the first third of the time


def read_file(path: Path, options: TraceOptions, max_rows: int) -> Requests:
    """`path` may also be an edge's state directory."""
    if path.is_dir():
        if not (path / LOG_FILE).exists():
            raise UserError(f"{path} is a folder, and no edge's state directory: name the trace files in it")
        path = path / LOG_FILE
    with path.open("rb") as stream:
        requests = _read(path, stream, options, max_rows)
    if len(requests.times) > max_rows:
        raise _too_many_rows(path)
    return requests


def _too_many_rows(name: object) -> UserError:
    return UserError(f"{name}: more than the limit of {MAX_ROWS:,} rows in a trace")


def _read(path: Path, stream: io.BufferedReader, options: TraceOptions, max_rows: int) -> Requests:
    name = str(path)
    source = RowReport(name, skip_bad_rows=options.skip_bad_rows, row_cure=_ROW_CURE)
    if stream.peek(len(SQLITE_MARK)).startswith(SQLITE_MARK):
        layout = TraceLayout(logged_rows(path), {"time": 0, "video": 1, "user": 2}, "s", is_one_edge=True)
        return _Collector(source, layout, options).collect(max_rows)
    if path.stat().st_size > MAX_BYTES:
        raise too_large(name, MAX_BYTES)
    rest = unpack(stream, name, MAX_BYTES)
    start = next(rest, b"")
    blocks = chain([start], rest)
    if form := libcachesim.binary_format(start, name):
        return _from_records(source, *libcachesim.read_records(blocks, form, source, max_rows), options)
    # A log holds whatever bytes its clients sent, and they are no reason to refuse it.
    errors = "backslashreplace" if access_log.has_log_lines(start.decode("latin-1").split("\n", 10)[:10]) else "strict"
    cure = "name it with --encoding, such as --encoding cp1252"
    text = decode_blocks(blocks, name, options.encoding or takeout.declared_encoding(start), cure, errors)
    source = TextFile(name, text, skip_bad_rows=options.skip_bad_rows, row_cure=_ROW_CURE)
    return _Collector(source, find_layout(source, options.columns, options.video_urls), options).collect(max_rows)


def _from_records(source: RowReport, times: plays.Numbers, ids: plays.Numbers, options: TraceOptions) -> Requests:
    distinct = np.unique(ids)
    if len(distinct) > MAX_NAMES:
        raise UserError(f"{source.name}: more than the limit of {MAX_NAMES:,} distinct videos")
    videos = Labels(distinct.searchsorted(ids).astype(np.int32), list(map(str, distinct.tolist())))
    seconds = values.in_seconds(times.astype(np.float64), options.time_unit or "s")
    nobody = Labels.constant("", len(ids))
    return Requests(seconds, videos, nobody, nobody, _notes(source))


def _notes(source: RowReport) -> list[str]:
    notes = [f"no header; read as {source.assumed}. If not, pass --columns"] if source.assumed else []
    if skipped := +source.skipped:
        notes.append(f"left out {skipped.total():,} of its rows: {reasons(skipped)}")
    return [f"{source.name}: {note}" for note in (*notes, *source.notes)]


class _Names(dict[str, int]):
    """Numbers each name. A spelling is tidied only the first time that it is seen."""

    def __init__(self, source: RowReport, what: str) -> None:
        self._source, self._what = source, what
        self.numbers = {"": 0}
        self.codes = array("i")

    def __missing__(self, text: str) -> int:
        name = tidy(text)
        if len(name) > MAX_ID:
            raise UserError(f"{self._source.name}: the {self._what} {quoted(name)} is over {MAX_ID} characters long")
        if len(self) >= MAX_NAMES:
            raise UserError(f"{self._source.name}: more than the limit of {MAX_NAMES:,} distinct {self._what}s")
        code = self[text] = self.numbers.setdefault(name, len(self.numbers))
        return code


class _Collector:
    def __init__(self, source: RowReport, layout: TraceLayout, options: TraceOptions) -> None:
        self._source, self._layout = source, layout
        self._unit = options.time_unit or layout.time_unit
        self._joins = layout.has_sittings and options.resumed != "keep"
        cure = "pass --date-order day-first or month-first"
        self._times = values.TimeColumn(source, options.date_order, cure, newest_first=layout.is_newest_first)
        self._names = {name: _Names(source, name) for name in ("video", "user", "edge") if name in layout.columns}
        self._lengths = {name: array("d") for name in ("played", "bookmark") if name in layout.columns}
        self._lines = array("q")

    def collect(self, max_rows: int) -> Requests:
        while chunk := list(islice(self._layout.rows, CHUNK_ROWS)):
            self._add(chunk)
            if len(self._lines) > max_rows:
                raise _too_many_rows(self._source.name)
        layout = self._layout
        requests = Requests(
            self._times.settle(self._to_seconds),
            self._labels("video"),
            self._labels("user"),
            self._labels("edge"),
            is_access_log=layout.is_access_log,
            is_one_edge=layout.is_one_edge,
            is_household=layout.is_household,
            is_joined=self._joins or layout.is_one_edge,
            is_newest_first=layout.is_newest_first,
            described=list(layout.described.values()),
        )
        keep = self._sound(requests)
        if self._joins:
            keep &= ~self._resumed(requests)
        return replace(requests if keep.all() else requests.at(keep), notes=_notes(self._source))

    def _add(self, chunk: list[Row]) -> None:
        time, video, videos = self._layout.columns["time"], self._layout.columns["video"], self._names["video"]
        plain = all(videos[row[video]] for _, row in chunk)
        if not (plain and self._times.add_plain_numbers([row[time] for _, row in chunk])):
            chunk = [(line, row) for line, row in chunk if self._add_time(line, row[time], videos[row[video]])]
        self._lines.extend([line for line, _ in chunk])
        for name, names in self._names.items():
            position = self._layout.columns[name]
            names.codes.extend([names[row[position]] for _, row in chunk])
        for name, lengths in self._lengths.items():
            lengths.extend([_seconds(row[self._layout.columns[name]]) for _, row in chunk])

    def _sound(self, requests: Requests) -> Bools:
        times, edges = requests.times, requests.edges.codes
        keep = np.ones(len(times), np.bool_)
        faults = {
            "the time is not between 1870 and 2200; --time-unit sets the unit of numbers": (
                (times < values.EARLIEST) | (times > values.LATEST)
            ),
            "the edge is empty, though other rows have one": (edges == 0) & edges.any(),
        }
        for problem, faulty in faults.items():
            for row in np.flatnonzero(faulty & keep).tolist():
                self._source.reject(self._lines[row], problem)
            keep &= ~faulty
        return keep

    def _resumed(self, requests: Requests) -> Bools:
        columns = requests.times, requests.videos.codes, requests.users.codes
        if self._lengths:
            resumed = plays.resumes(*columns, *(np.array(self._lengths[name]) for name in ("played", "bookmark")))
        else:
            resumed = plays.repeats(*columns, plays.SITTING_GAP)
        if resumed.any():
            self._source.notes.append(
                f"{resumed.sum():,} of its rows resume a play, and are no new views; --resumed keep counts every row"
            )
        return resumed

    def _add_time(self, line: int, text: str, video: int) -> bool:
        if not video:
            self._source.reject(line, "the video is empty or missing")
        elif self._times.add(text, line):
            return True
        else:
            self._source.reject(line, f"the time {quoted(text)} is not a date or a number")
        return False

    def _labels(self, name: str) -> Labels:
        if name not in self._names:
            return Labels.constant("", len(self._lines))
        return Labels(np.frombuffer(self._names[name].codes, np.int32), list(self._names[name].numbers))

    def _to_seconds(self, numbers: Floats) -> Floats:
        if not self._unit and values.could_be_spreadsheet_days(numbers):
            raise UserError(
                f"{self._source.name}: times such as {numbers[0]:g} could be seconds or a spreadsheet's dates: "
                "pass --time-unit s or --time-unit spreadsheet"
            )
        return values.in_seconds(numbers, self._unit)


def _seconds(text: str) -> float:
    length = _LENGTH.fullmatch(text)
    return int(length[1]) * 3600 + int(length[2]) * 60 + int(length[3]) if length else math.nan
