"""Single values of a feed. Each reader gives None, or empty text, for a value that it cannot read."""

import html
import math
import re

from edged.parsing.dates import read_date
from edged.parsing.durations import read_duration
from edged.parsing.marks import find_mark
from edged.parsing.naming import WIDE_SEASON

_TAGS = re.compile(r"<(script|style)\b.*?(?:</\1>|\Z)|</?(?:p|br|div|li|h\d)\b[^<>]*>|(</?[a-z!][^<>]*>)", re.I | re.S)
_BREAK = re.compile(r"<(/?(?:p|br|div|li|[ou]l|h\d))\b[^<>]*>", re.IGNORECASE)
_WEEKDAY = re.compile(r"^[^\W\d]+(?:-feira)?\.?(?:,| ) ?(?:den |le |el |the )?")
_LATE_WEEKDAY = re.compile(
    r"(?:星期|周|週)[一二三四五六日天]|\w(?:曜日|요일)|\b(?:Pazartesi|Salı|Çarşamba|Perşembe|Cuma|Cumartesi|Pazar)\b"  # noqa: RUF001
)
# A comment, or the name of a zone whose offset is given too.
_REMARK = re.compile(r"\([^()]*\)|\[[^][]*\]|(?<=[+-]\d{4}) ?[A-Za-z]{1,5}$|(?<=[+-]\d\d:\d\d) ?[A-Za-z]{1,5}$")
_YEAR_LAST = re.compile(r"(\d\d:\d\d(?::\d\d)? (?:GMT|UTC)?[+-]\d{4}) (\d{4})$")
_WHOLE_HOUR = re.compile(r"(?<![\d:.])(\d\d?) ?(?=[ap]\.?m\b|Uhr)", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"(?:T|,? (?:at )?)\d\d?:\d\d.*")


def without_tags(text: str) -> str:
    """Where tags make its lines and paragraphs, its own line breaks are only spaces."""
    text = text[:20_000]
    if _BREAK.search(text):
        text = _BREAK.sub(_line_break, " ".join(text.split()))
    return html.unescape(_TAGS.sub(lambda tag: "" if tag[2] else " ", text))


def _line_break(tag: re.Match[str]) -> str:
    return {"br": "\n", "li": "\n", "/li": " "}.get(tag[1].lower(), "\n\n")


def whole(written: object) -> int | None:
    found = re.fullmatch(r"\s*([0-9]{1,15})(?:\.0+)?\s*", str(written))
    return int(found[1]) if found else None


def ordinal(written: object) -> int | None:
    """The number of a season or an episode, which may come with its word: "Episode 5"."""
    number = whole(written)
    if number is None and isinstance(written, str) and (mark := find_mark(written[:100].strip())):
        number = mark.season if mark.number is None else mark.number
    return number if number is not None and number < WIDE_SEASON else None


def seconds(*written: object) -> float | None:
    """The first of them that is a length."""
    return next(filter(None, (read_duration(str(one)) for one in written if one)), None)


def moment(*written: object) -> float | None:
    """The first of them that is a date, in whole Unix seconds. `01/02/2024` has two readings, and so is none."""
    dates = (_moment(" ".join(str(one)[:200].split())) for one in written if one)
    return next((date for date in dates if date is not None), None)


def _moment(text: str) -> float | None:
    if unix := re.fullmatch(r"([0-9]{9,10})(?:[0-9]{3}|\.[0-9]+)?", text):
        return float(unix[1])
    text = _LATE_WEEKDAY.sub("", _REMARK.sub("", text)).strip()
    text = _WHOLE_HOUR.sub(r"\1:00 ", _YEAR_LAST.sub(r"\2 \1", text))
    text = re.sub(r"(?<=\d)h(?=\d\d\b)", ":", re.sub(r"\bUT$", "UTC", text))
    # A weekday of any language says nothing more, and a time that cannot be read still leaves the day.
    without_weekday = _WEEKDAY.sub("", text)
    without_zone = re.sub(r" [A-Za-z][\w/]*$", "", without_weekday) if ":" in text else ""
    for attempt in (
        text,
        without_weekday,
        without_zone,
        *(_TIME_OF_DAY.sub("", one) for one in (text, without_weekday)),
    ):
        if readings := {reading for reading in read_date(attempt) if not math.isnan(reading)}:
            return float(math.floor(readings.pop())) if len(readings) == 1 else None
    return None
