"""What every reader of a text trace hands out: rows, and what is known about them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from edged.parsing.table import Row
from edged.sources.entry import Entry


@dataclass(frozen=True)
class TraceLayout:
    rows: Iterator[Row]
    # Field to position in a row. Beside time, video, user and edge, a history may have `played` (how long a sitting
    # lasted) and `bookmark` (how far into the video it ended).
    columns: Mapping[str, int]
    time_unit: str | None = None
    is_access_log: bool = False  # its rows are requests for files, still to be joined into plays
    is_one_edge: bool = False  # an edge's own log
    is_household: bool = False  # the history of one account
    is_newest_first: bool = False
    has_sittings: bool = False  # a play that is resumed has a row for each sitting
    described: Mapping[str, Entry] = field(default_factory=dict)  # by id; fills as the rows are read
