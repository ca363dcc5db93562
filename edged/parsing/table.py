"""Finds the table in a text: its separator, its header and its rows. JSON objects are rows too."""

import csv
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from edged.errors import UserError
from edged.parsing.text import MAX_LINE, quoted, split_lines

Row = tuple[int, list[str]]  # line number, values
Aliases = Mapping[str, Sequence[str]]  # a field's column names, as `column_key` spells them, best first

SEPARATORS = (",", "\t", ";", "|", "::", " ")
HEAD_LINES = 50  # how far down a header is looked for

_JSON_PREFACE = r"(?:\s++|```.*+|//.*+)*+"  # a code fence or a comment, as when it was pasted
_JSON_START = re.compile(_JSON_PREFACE + r'(?=\[\s*(?:[\[\]{"]|$)|\{)')
_JSON_LISTS = "videos|items|entries|catalog|rows|history|data|records|events"
_JSON_OPENING = re.compile(_JSON_PREFACE + rf'(?:(\{{\s*"(?:{_JSON_LISTS})"\s*:\s*)?(\[))?')
_JSON_GAP = re.compile(r"[\s,]*")
# Numbers stay text, so that they take the same path as a CSV value and long ids keep every digit.
_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


class RowReport:
    """Refuses a file's bad rows, and counts the rows that were left out and why."""

    def __init__(self, name: str, *, skip_bad_rows: bool = False, row_cure: str = "") -> None:
        self.name = name
        self.skipped: Counter[str] = Counter()
        self.assumed = ""  # how a file without a header was read
        self.notes: list[str] = []  # what else was assumed
        self.separator = ","
        self._skip_bad_rows = skip_bad_rows
        self._row_cure = row_cure
        self._first_bad_row = ""

    def error(self, line: int, problem: str) -> UserError:
        return UserError(f"{self.name}, line {line}: {problem}")

    def reject(self, line: int, problem: str) -> None:
        """Stop at an unreadable row, or count it if the user asked for that."""
        if not self._skip_bad_rows:
            raise self.error(line, problem + self._row_cure)
        self._first_bad_row = self._first_bad_row or f"unreadable, such as line {line}: {problem}"
        self.skipped[self._first_bad_row] += 1


class TextFile(RowReport):
    """One file's text, with its first lines at hand."""

    def __init__(self, name: str, blocks: Iterator[str], *, skip_bad_rows: bool = False, row_cure: str = "") -> None:
        super().__init__(name, skip_bad_rows=skip_bad_rows, row_cure=row_cure)
        self.start = next(blocks, "")
        self.blocks = chain([self.start], blocks)
        self.head = self.start.split("\n", HEAD_LINES)[:HEAD_LINES]
        self.is_json = bool(_JSON_START.match(self.start))
        if not self.start.strip():
            raise UserError(f"{name}: the file is empty")

    def lines(self) -> Iterator[str]:
        return split_lines(self.blocks, self.name)


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    names: list[str]
    columns: dict[str, int]  # field to position
    is_data: bool = False  # the table has no header, and this is its first row


def reasons(skipped: Mapping[str, int]) -> str:
    return "; ".join(f"{why} ({count:,})" for why, count in sorted(skipped.items()))


def column_key(name: str) -> str:
    """A column's name without case, spaces or punctuation: `Video ID`, `videoId` and `video_id` are one name."""
    return re.sub(r"[\W_]+", "", name).casefold()


def in_order(*fields: str) -> dict[str, int]:
    return {field: position for position, field in enumerate(fields)}


def match_columns(names: Sequence[str], aliases: Aliases) -> dict[str, int]:
    keys = [column_key(name) for name in names]
    columns: dict[str, int] = {}
    for field, candidates in aliases.items():
        found = (keys.index(key) for key in candidates if key in keys)
        position = next((position for position in found if position not in columns.values()), None)
        if position is not None:
            columns[field] = position
    return columns


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed values of one of a file's first lines."""
    try:
        return [value.strip() for value in next(_reader([line[:MAX_LINE]], separator, strict=False), [])]
    except csv.Error:
        return []


def find_header(source: TextFile, aliases: Aliases, required: Iterable[str]) -> Header | None:
    """The line near the top that names the most fields, the required ones among them."""
    best, most = None, 0
    for number, line in enumerate(source.head, 1):
        for separator in SEPARATORS:
            if separator == " " and (number > 1 or any(other in line for other in SEPARATORS[:-1])):
                continue  # a title such as "Video time report" is no header
            names = split_line(line, separator)
            if names and names[0][:1].isdigit():
                continue  # a row of data may hold the words, such as a Movie named Time
            columns = match_columns(names, aliases)
            if len(columns) > most and all(field in columns for field in required):
                best, most = Header(number, separator, names, columns), len(columns)
    if best:
        keys = [column_key(name) for name in best.names]
        for position in best.columns.values():
            if keys.count(keys[position]) > 1:
                raise source.error(best.line, f"two columns are named {quoted(best.names[position])}: rename one")
    return best


def describe_columns(source: TextFile) -> str:
    """The likeliest header, for a message that says what was found instead."""
    rows = (split_line(line, separator) for line in source.head[:5] for separator in SEPARATORS[:-1])
    return ", ".join(map(quoted, max(rows, key=lambda row: sum(map(bool, row)))[:12]))


def read_rows(source: TextFile, header: Header, *, quotes: bool = True) -> Iterator[Row]:
    """The rows below the header, each as wide as it. Blank rows are no rows."""
    lines = source.lines()
    for line in islice(lines, header.line - 1):
        if re.search(r"\w", line) and not line.startswith(("sep=", "```")):
            source.skipped["above the header"] += 1
    if not header.is_data:
        next(lines)
    source.separator = header.separator
    width, first = len(header.names), header.names[0]
    reader = _reader(lines, header.separator, strict=True, quotes=quotes)
    number = above = header.line - header.is_data
    try:
        for row in reader:
            number, end = number + 1, above + reader.line_num
            if "".join(row).strip():
                if not header.is_data and row[0].endswith(first) and _repeats(row, header):
                    source.skipped["repeating the header"] += 1
                elif len(row) == width:
                    yield number, row
                elif "".join(row[width:]).strip():
                    source.reject(number, f"{len(row)} cells where {width} were expected; a cell may need quotes")
                elif row != ["```"]:
                    yield number, (row + [""] * width)[:width]
            number = end
    except csv.Error:
        problem = f"a quote is out of place or never closed, or a cell is over {csv.field_size_limit():,} characters"
        raise source.error(number + 1, problem) from None


def read_objects(source: TextFile) -> Iterator[tuple[int, dict[str, Any]]]:
    """The objects of a JSON array, or of JSON Lines, one at a time and with their line numbers."""
    text = next(source.blocks)
    opening = _JSON_OPENING.match(text)
    assert opening  # every part of it is optional
    closing = "]}" if opening[1] else "]" if opening[2] else ""
    position = opening.end()
    line, counted = 1, 0
    while True:
        position = _JSON_GAP.match(text, position).end()  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, position), position
        try:
            value, position = _JSON.raw_decode(text, position)
        except RecursionError:
            raise source.error(line, "the JSON is nested too deeply") from None
        except json.JSONDecodeError as error:
            if len(text) - position <= MAX_LINE and (more := next(source.blocks, None)) is not None:
                text, position, counted = text[position:] + more, 0, 0
                continue
            if len(text) - position <= MAX_LINE and "".join(text[position:].split()).removesuffix("```") == closing:
                return
            problem = f"not valid JSON, cut short, or an object of over {MAX_LINE:,} characters ({error.msg})"
            raise source.error(line + text.count("\n", position, error.pos), problem) from None
        if not isinstance(value, dict):
            raise source.error(line, "each item of the JSON array must be an object with named values")
        yield line, value


def object_rows(source: TextFile, objects: Iterable[tuple[int, dict[str, Any]]], aliases: Aliases) -> Iterator[Row]:
    """JSON objects as rows with one value for each field of `aliases`, in its order."""
    names: list[str] = []
    keys: list[str | None] = []
    for line, item in objects:
        if list(item) != names:
            names = list(item)
            columns = match_columns(names, aliases)
            keys = [names[columns[field]] if field in columns else None for field in aliases]
        row = [item[key] if key and item[key] is not None else "" for key in keys]
        if odd := [key for key, value in zip(keys, row, strict=True) if key and not isinstance(value, str)]:
            source.reject(line, f"{quoted(odd[0])} must be a text or a number")
        else:
            yield line, row


def _repeats(row: list[str], header: Header) -> bool:
    """Whether a row is the header again, as in files that were joined."""
    return [value.strip('\ufeff "') for value in row] == header.names


def _reader(lines: Iterable[str], separator: str, *, strict: bool, quotes: bool = True) -> Any:
    if separator == "::":
        lines, separator = (line.replace("::", "\x1f") for line in lines), "\x1f"
    elif separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(
        lines, delimiter=separator, skipinitialspace=True, strict=strict, quotechar='"' if quotes else None
    )
