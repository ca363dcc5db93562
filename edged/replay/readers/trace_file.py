"""Reads one trace file into columns of numbers, a few thousand rows at a time."""

import io
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats
from edged.errors import UserError
from edged.parsing import values
from edged.parsing.table import Row, RowReport, TextFile, reasons
from edged.parsing.text import MIB, quoted, read_blocks, tidy, too_large
from edged.replay.readers import access_log
from edged.replay.readers.layouts import TraceLayout, find_layout
from edged.replay.readers.request_log import LOG_FILE, SQLITE_MARK, logged_rows
from edged.sources.catalog import MAX_ID

MAX_BYTES = 4096 * MIB  # unpacked, each file
MAX_ROWS = 50_000_000  # all files together
MAX_NAMES = 5_000_000  # distinct videos, users or edges in a file
CHUNK_ROWS = 512  # few enough to stay in the processor's cache and out of the garbage collector's way

Codes = NDArray[np.int32]


@dataclass(frozen=True)
class TraceOptions:
    edges: int | None = None  # how many to split the users over, where the trace names none
    columns: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    skip_bad_rows: bool = False


@dataclass(frozen=True)
class Labels:
    """A column of names, as positions in a list. The empty name stands for none."""

    codes: Codes
    names: list[str]

    @classmethod
    def constant(cls, name: str, length: int) -> "Labels":
        return cls(np.zeros(length, np.int32), [name])


@dataclass(frozen=True)
class Requests:
    times: Floats
    videos: Labels
    users: Labels
    edges: Labels
    notes: Sequence[str] = ()
    is_access_log: bool = False  # its rows are requests for files, still to be joined into plays
    is_one_edge: bool = False  # its users are known to share an edge


def read_file(path: Path, options: TraceOptions, max_rows: int) -> Requests:
    """`path` may also be an edge's state directory."""
    if path.is_dir():
        if not (path / LOG_FILE).exists():
            raise UserError(f"{path} is a folder, and no edge's state directory: name the trace files in it")
        path = path / LOG_FILE
    with path.open("rb") as stream:
        source, layout = _open(path, stream, options)
        collector = _Collector(source, layout, options)
        while chunk := list(islice(layout.rows, CHUNK_ROWS)):
            collector.add(chunk)
            if collector.count > max_rows:
                raise UserError(f"{path}: more than the limit of {MAX_ROWS:,} rows in a trace")
    return collector.finish()


def _open(path: Path, stream: io.BufferedReader, options: TraceOptions) -> tuple[RowReport, TraceLayout]:
    name, row_cure = str(path), " (mend it, or pass --skip-bad-rows)"
    if stream.peek(len(SQLITE_MARK)).startswith(SQLITE_MARK):
        layout = TraceLayout(logged_rows(path), {"time": 0, "video": 1, "user": 2}, "s", is_one_edge=True)
        return RowReport(name, skip_bad_rows=options.skip_bad_rows, row_cure=row_cure), layout
    if path.stat().st_size > MAX_BYTES:
        raise too_large(name, MAX_BYTES)
    cure = "name it with --encoding, such as --encoding cp1252"
    blocks = read_blocks(stream, name, limit=MAX_BYTES, encoding=options.encoding, cure=cure)
    source = TextFile(name, blocks, skip_bad_rows=options.skip_bad_rows, row_cure=row_cure)
    return source, find_layout(source, options.columns)


def join_labels(parts: Iterable[Labels]) -> Labels:
    """One column over the names that are used, sorted, so that nothing depends on the order of the rows."""
    parts = list(parts)
    used = (part.names[code] for part in parts for code in np.flatnonzero(np.bincount(part.codes)).tolist())
    names = sorted(set(used))
    position = {name: index for index, name in enumerate(names)}
    tables = (np.array([position.get(name, -1) for name in part.names], np.int32) for part in parts)
    return Labels(np.concatenate([table[part.codes] for table, part in zip(tables, parts, strict=True)]), names)


def join_plays(requests: Requests) -> Requests:
    """An access log's lines as plays: the first request of a client for a title, and the first after each pause."""
    videos = join_labels([Labels(requests.videos.codes, access_log.title_of_each(requests.videos.names))])
    viewers = requests.users.codes.astype(np.int64) * len(requests.edges.names) + requests.edges.codes
    starts = access_log.play_starts(requests.times, videos.codes, viewers)
    columns = (Labels(labels.codes[starts], labels.names) for labels in (videos, requests.users, requests.edges))
    videos, users, edges = columns
    note = f"joined the log's {len(viewers):,} requests for video files into {len(starts):,} plays"
    return Requests(requests.times[starts], videos, users, edges, [note])


class _Names(dict[str, int]):
    """Numbers each name. A spelling is tidied only the first time that it is seen."""

    def __init__(self, source: RowReport, what: str) -> None:
        self._source, self._what = source, what
        self.numbers = {"": 0}
        self.codes = array("i")

    def __missing__(self, cell: str) -> int:
        name = tidy(cell)
        if len(name) > MAX_ID:
            raise UserError(f"{self._source.name}: the {self._what} {quoted(name)} is over {MAX_ID} characters long")
        if len(self) >= MAX_NAMES:
            raise UserError(f"{self._source.name}: more than the limit of {MAX_NAMES:,} distinct {self._what}s")
        code = self[cell] = self.numbers.setdefault(name, len(self.numbers))
        return code


class _Collector:
    def __init__(self, source: RowReport, layout: TraceLayout, options: TraceOptions) -> None:
        self._source, self._layout = source, layout
        self._unit = options.time_unit or layout.time_unit
        self._times = values.TimeColumn(source, options.date_order, "pass --date-order day-first or month-first")
        self._names = {name: _Names(source, name) for name in ("video", "user", "edge") if name in layout.columns}
        self._lines = array("q")

    @property
    def count(self) -> int:
        return len(self._lines)

    def add(self, chunk: list[Row]) -> None:
        time, video, videos = self._layout.columns["time"], self._layout.columns["video"], self._names["video"]
        plain = all(videos[cells[video]] for _, cells in chunk)
        if not (plain and self._times.add_plain_numbers([cells[time] for _, cells in chunk])):
            chunk = [(line, cells) for line, cells in chunk if self._add_time(line, cells[time], videos[cells[video]])]
        self._lines.extend([line for line, _ in chunk])
        for name, names in self._names.items():
            position = self._layout.columns[name]
            names.codes.extend([names[cells[position]] for _, cells in chunk])

    def finish(self) -> Requests:
        times = self._times.settle(self._to_seconds)
        videos, users, edges = (self._labels(name) for name in ("video", "user", "edge"))
        keep = np.ones(len(times), np.bool_)
        faults = {
            "the time is not between 1870 and 2200; --time-unit sets the unit of numbers": (
                (times < values.EARLIEST) | (times > values.LATEST)
            ),
            "the edge is empty, though other rows have one": (edges.codes == 0) & edges.codes.any(),
        }
        for problem, faulty in faults.items():
            for row in np.flatnonzero(faulty & keep).tolist():
                self._source.reject(self._lines[row], problem)
            keep &= ~faulty
        if not keep.all():
            times = times[keep]
            videos, users, edges = (Labels(labels.codes[keep], labels.names) for labels in (videos, users, edges))
        layout = self._layout
        return Requests(times, videos, users, edges, self._notes(), layout.is_access_log, layout.is_one_edge)

    def _notes(self) -> list[str]:
        source = self._source
        notes = (
            [f"{source.name}: no header; read as {source.assumed}. If not, pass --columns"] if source.assumed else []
        )
        if source.skipped:
            notes.append(f"{source.name}: left out {source.skipped.total():,} of its rows: {reasons(source.skipped)}")
        return notes

    def _add_time(self, line: int, cell: str, video: int) -> bool:
        if not video:
            self._source.reject(line, "the video is empty or missing")
        elif self._times.add(cell, line):
            return True
        else:
            self._source.reject(line, f"the time {quoted(cell)} is not a date or a number")
        return False

    def _labels(self, name: str) -> Labels:
        if name not in self._names:
            return Labels.constant("", self.count)
        return Labels(np.frombuffer(self._names[name].codes, np.int32), list(self._names[name].numbers))

    def _to_seconds(self, numbers: Floats) -> Floats:
        if not self._unit and values.could_be_spreadsheet_days(numbers):
            raise UserError(
                f"{self._source.name}: times such as {numbers[0]:g} could be seconds or a spreadsheet's dates: "
                "pass --time-unit s or --time-unit spreadsheet"
            )
        return values.in_seconds(numbers, self._unit)
