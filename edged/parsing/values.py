"""Numbers and times as people write them.

`1,234` and `01/02/2024` each have two readings. A value is read both ways, and the whole column decides: the reading
that fits every value wins, and where both fit and differ, the user is asked.
"""

import math
import re
import unicodedata
from array import array
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from edged.core.arrays import Floats
from edged.parsing.dates import read_date as read_date
from edged.parsing.dates import unix
from edged.parsing.table import RowReport
from edged.parsing.text import quoted

Readings = tuple[float, float]  # with a decimal point, or day first; with a decimal comma, or month first

NAN = math.nan
UNREADABLE = (NAN, NAN)
DATE_ORDERS = ("day-first", "month-first")
TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "minutes": 60, "hours": 3600, "days": 86400}
SPREADSHEET = "spreadsheet"  # a time unit too: days since 1899-12-30
EARLIEST, LATEST = -3.2e9, 7.3e9  # Unix seconds: about 1870 and 2200

_WITH_POINT = re.compile(r"[+-]?(?:[1-9]\d{0,2}(?:[, ']\d{3})+|\d+)(?:\.\d*)?(?:[eE][+-]?\d+)?")
_SWAP_MARKS = str.maketrans(".,", ",.")


def either(readings: Sequence[float]) -> float:
    """The first reading that there is, or NaN."""
    for value in readings:
        if not math.isnan(value):
            return value
    return NAN


def read_number(text: str) -> Readings:
    if text.isascii() and text.isdigit():
        return (float(text),) * 2
    text = unicodedata.normalize("NFKC", text).strip()
    return _with_point(text), _with_point(text.translate(_SWAP_MARKS))


class Column:
    """Gathers both readings of a column's values, and settles on one at the end."""

    def __init__(self, source: RowReport, question: str, *, forced: int | None = None) -> None:
        """`forced` is the reading that the user chose."""
        self._source, self._question = source, question
        self._forced = forced
        self._values = array("d")
        self._others: tuple[array[int], array[float]] = array("q"), array("d")  # second readings that differ
        self._doubt: tuple[int, str] | None = None
        self._misfits: dict[int, tuple[int, str]] = {}  # the first value that rules each reading out

    def __len__(self) -> int:
        return len(self._values)

    def extend(self, values: Floats) -> None:
        self._values.frombytes(values.tobytes())

    def add_blank(self) -> None:
        self._values.append(NAN)

    def add(self, readings: Readings, line: int, text: str) -> bool:
        """False, and nothing is added, if the value has no reading."""
        first, second = readings if self._forced is None else (readings[self._forced],) * 2
        if first != second:
            if math.isnan(first) and math.isnan(second):
                return False
            if math.isnan(first) or math.isnan(second):
                self._misfits.setdefault(0 if math.isnan(first) else 1, (line, text))
            self._doubt = self._doubt or (line, text)
            self._others[0].append(len(self._values))
            self._others[1].append(second)
        self._values.append(first)
        return True

    def settle(self) -> Floats:
        if len(self._misfits) == 2:
            (early, one), (late, other) = sorted(self._misfits.values())
            problem = f"{quoted(other)} is not written the way {quoted(one)} is on line {early}: use one way"
            raise self._source.error(late, problem)
        reading = 1 - next(iter(self._misfits)) if self._misfits else self._usual(self._doubt[1] if self._doubt else "")
        if self._doubt and reading is None:
            raise self._source.error(self._doubt[0], f"{quoted(self._doubt[1])} {self._question}")
        values = np.frombuffer(self._values, np.float64)
        if reading == 1:
            values[np.frombuffer(self._others[0], np.int64)] = self._others[1]
        return values

    def _usual(self, text: str) -> int | None:
        """The reading that is safe where both fit."""
        return None


class NumberColumn(Column):
    def _usual(self, text: str) -> int | None:
        """Spreadsheets separate by commas only where the decimal mark is a point, and by semicolons where it is not."""
        separator = self._source.separator
        return 0 if separator == "," or (separator != ";" and "," not in text) else None


class _NewestFirstColumn(Column):
    def _usual(self, text: str) -> int | None:
        """The one reading, if there is only one, under which the dates never rise."""
        readings = np.tile(np.frombuffer(self._values, np.float64), (2, 1))
        readings[1, np.frombuffer(self._others[0], np.int64)] = self._others[1]
        falling = np.flatnonzero((np.diff(readings) <= 0).all(axis=1))
        return int(falling[0]) if len(falling) == 1 else None


class TimeColumn:
    """A column of written dates, of numbers in some unit, or of both."""

    def __init__(self, source: RowReport, date_order: str | None, cure: str, *, newest_first: bool = False) -> None:
        forced = DATE_ORDERS.index(date_order) if date_order else None
        kind = _NewestFirstColumn if newest_first else Column
        self._dates = kind(source, f"could be day-first or month-first: {cure}", forced=forced)
        self._numbers = NumberColumn(source, "could have a decimal mark or thousands: write the times without them")
        self._source = source
        self._is_date = bytearray()
        self._last: tuple[str, bool, Readings] = "", False, UNREADABLE

    def add_plain_numbers(self, texts: Sequence[str]) -> bool:
        """The fast path. False, and nothing is added, unless every value is a plain number."""
        if self._source.separator == ";" and "." in "".join(texts):
            return False
        try:
            values = np.array(texts, np.float64)
        except ValueError:
            return False
        if not np.isfinite(values).all():
            return False
        self._numbers.extend(values)
        self._is_date.extend(bytes(len(values)))
        return True

    def add_blank(self) -> None:
        self._numbers.add_blank()
        self._is_date.append(False)

    def add(self, text: str, line: int) -> bool:
        if text != self._last[0]:  # a log repeats each second many times
            number = UNREADABLE if ":" in text else read_number(text)
            is_date = math.isnan(number[0]) and math.isnan(number[1])
            self._last = text, is_date, read_date(text) if is_date else number
        _, is_date, readings = self._last
        if not (self._dates if is_date else self._numbers).add(readings, line, text):
            return False
        self._is_date.append(is_date)
        return True

    def settle(self, to_seconds: Callable[[Floats], Floats]) -> Floats:
        """Unix seconds, NaN for blanks. `to_seconds` is given the column's numbers, to find their unit."""
        times = self._numbers.settle()
        given = ~np.isnan(times)
        if given.any():
            times[given] = to_seconds(times[given])
        if not len(self._dates):
            return times
        is_date = np.frombuffer(self._is_date, np.bool_)
        merged = np.empty(len(is_date))
        merged[is_date], merged[~is_date] = self._dates.settle(), times
        return merged


def could_be_spreadsheet_days(numbers: Floats) -> bool:
    return bool(numbers.min() >= 32874 and numbers.max() <= 55153)  # 1990 to 2050


def in_seconds(numbers: Floats, unit: str | None) -> Floats:
    """Without a unit, each number's size tells: 1e11 seconds is the year 5138, and 1e11 milliseconds is 1973."""
    if unit == SPREADSHEET:
        return np.round((numbers - 25569) * 86400, 3)
    if unit:
        scale = TIME_UNITS[unit]
        with np.errstate(over="ignore"):
            return numbers * scale if scale >= 1 else numbers / round(1 / scale)
    if (dates := _compact_dates(numbers)) is not None:
        return dates
    for _ in ("ms", "us", "ns"):
        np.divide(numbers, 1000, out=numbers, where=numbers >= 1e11)
    return numbers


def _compact_dates(numbers: Floats) -> Floats | None:
    """The times that numbers such as 20240131 or 20240131093000 spell, if all of them do."""
    for scale in (1, 10**4, 10**6):
        if numbers.min() >= 19000101 * scale and numbers.max() < 21000101 * scale and not (numbers % 1).any():
            distinct, positions = np.unique(numbers.astype(np.int64), return_inverse=True)
            digits = (str(number).ljust(14, "0") for number in distinct.tolist())
            try:
                return np.array([unix(datetime.fromisoformat(f"{text[:8]}T{text[8:]}")) for text in digits])[positions]
            except ValueError:
                return None
    return None


def _with_point(text: str) -> float:
    if not _WITH_POINT.fullmatch(text):
        return NAN
    number = float(re.sub("[, ']", "", text))
    return number if math.isfinite(number) else NAN
