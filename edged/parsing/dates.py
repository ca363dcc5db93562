"""Written dates, in the forms and languages that exports use."""

# ruff: noqa: RUF001 (the letters of other scripts are meant)

import math
import re
import unicodedata
from datetime import UTC, datetime
from functools import lru_cache

NAN = math.nan

# How each month's name starts in English, German, Dutch, the Nordic and Romance languages, Polish, Turkish,
# Indonesian, Russian, Ukrainian, Finnish, Greek and Arabic, without accents. The longest start that fits counts.
_MONTHS = (
    "jan ene gen ian sty oca янв січ tammi ιαν يناير",
    "feb fev lut sub фев лют helmi φεβ فبراير",
    "mar mrt maa мар бер μαρ مارس",
    "apr abr avr kwi nis апр кві huhti απρ أبريل ابريل إبريل",
    "may mai mei mag maj маи мая тра touko μαι مايو",
    "jun juin giu iun cze haz июн чер kesa ιουν يونيو",
    "jul juil lug iul lip tem июл лип heina ιουλ يوليو",
    "aug ago aou sie agu авг сер elo αυγ أغسطس اغسطس",
    "sep set wrz eyl сен вер syys σεπ سبتمبر",
    "oct okt out ott paz eki окт жов loka οκτ أكتوبر اكتوبر",
    "nov lis kas ноя лис marras νοε نوفمبر",
    "dec dez dic des gru ara дек гру joulu δεκ ديسمبر",
)
_MONTH_OF = {start: number for number, starts in enumerate(_MONTHS, 1) for start in starts.split()}
# Where an abbreviation has several meanings (CST, IST, BST, AST), it is that of the most speakers of English.
_ZONES = {
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt cot pet ect",
    -4: "edt ast clt vet bot",
    -3.5: "nst",
    -3: "adt brt art clst uyt",
    -2.5: "ndt",
    -2: "brst",
    0: "z utc gmt wet wez",
    1: "cet mez sec bst west wesz wat",
    2: "cest mesz selc eet oez sast cat",
    3: "eest oesz msk trt eat idt",
    4: "gst",
    5: "pkt",
    5.5: "ist",
    5.75: "npt",
    7: "ict wib",
    8: "sgt hkt awst myt pht wita",
    9: "jst kst wit",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_HOURS_EAST = {zone: hours for hours, zones in _ZONES.items() for zone in zones.split()}
_HALVES = dict.fromkeys(("am", "오전", "上午", "凌晨", "清晨", "午前"), 0)
_HALVES |= dict.fromkeys(("pm", "오후", "下午", "中午", "晚上", "午後"), 12)
_FILLER = re.compile(
    r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|at|of|st|nd|rd|th|er|de|del|a|as|las?|um|om|uhr|klo?|ore"
    r"|thg|thang|ngay|nam|luc|[гр年月日년월일]"
)
_CLOCK = re.compile(
    r"(?<!\d)(?:(?<![-/.])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![:\d])"
    r"|(?<=\d{4}[, ])[, ]*(?:klo?\.? )?(\d\d?)\.(\d\d)(?:\.(\d\d))?(?![.\d])"  # Nordic and Indonesian
    r"|(\d\d?)시 (\d\d?)분 (\d\d?)초)"
)
_SECONDS = re.compile(r"(?<![0-9])[0-9]{1,2}:[0-9]{2}:([0-5][0-9])(?![0-9:])")
_OFFSET = re.compile(r"([+-])(\d\d?):?(\d\d)?$")
_ACCENTS = re.compile("[\u0300-\u036f\u200e\u200f]")
_YEAR_FIRST = re.compile(r"\d\d\. \d\d?\. \d\d?\.(?!\d)")  # Korean


def read_date(text: str) -> tuple[float, float]:
    """Unix seconds with the day first and with the month first; NaN where that is no date.

    A time without a zone is UTC, so the machine's zone changes nothing.
    """
    text = text.strip()
    try:
        return (unix(datetime.fromisoformat(text)),) * 2
    except ValueError:
        pass
    if len(text) >= 100:
        return NAN, NAN
    # A log has many rows in each minute, and the seconds are all that need reading again.
    found = _SECONDS.search(text)
    day_first, month_first = _remembered(text[: found.start(1)] + "00" + text[found.end() :] if found else text)
    seconds = int(found[1]) if found else 0
    return day_first + seconds, month_first + seconds


@lru_cache(64)
def _remembered(text: str) -> tuple[float, float]:
    try:
        return _read(_plain(text))
    except ValueError:
        return NAN, NAN


def unix(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _plain(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFKD", text))).replace(
            "\u2212", "-"
        )
    return re.sub(r"(?<![a-z])([ap])\. ?m\b\.?", r"\1m", " ".join(text.lower().split()))


def _read(text: str) -> tuple[float, float]:
    hours, seconds, east = 0, 0.0, 0.0
    if clock := _CLOCK.search(text):
        hour, minute, second, *_ = (*filter(None, clock.groups()), "0")
        hours, seconds = int(hour), int(minute) * 60 + float(second[:9].replace(",", "."))
        if hours > 23 or int(minute) > 59 or seconds >= int(minute) * 60 + 61:
            raise ValueError(text)
        rest = text[clock.end() :]
        if offset := _OFFSET.search(rest):
            east = (int(offset[2]) + int(offset[3] or 0) / 60) * (-1 if offset[1] == "-" else 1)
            rest = rest[: offset.start()]
        text = f"{text[: clock.start()].removesuffix(':')} {rest}"
    if re.search(r"[^\w\s,./-]", text):
        raise ValueError(text)
    numbers, month = re.findall(r"\d+", text), None
    for word in re.findall(r"[^\W\d]+", re.sub("[年月日]", " ", text)):
        if word in _HALVES and clock and hours <= 12:
            hours = hours % 12 + _HALVES[word]
        elif word in _HOURS_EAST:
            east += 8 if word == "cst" and "年" in text else _HOURS_EAST[word]
        elif not month and (named := _month(word)):
            month = named
        elif not _FILLER.fullmatch(word):
            raise ValueError(text)
    day_first, month_first = _midnights(numbers, month, text)
    seconds += (hours - east) * 3600
    return day_first + seconds, month_first + seconds


def _month(word: str) -> int | None:
    return next((_MONTH_OF[word[:length]] for length in (6, 5, 4, 3) if word[:length] in _MONTH_OF), None)


def _midnights(numbers: list[str], month: int | None, text: str) -> tuple[float, float]:
    if month:
        day, year = numbers
        return (_midnight(*((day, month, year) if len(day) == 4 else (year, month, day))),) * 2
    first, second, third = numbers
    if len(first) == 4 or _YEAR_FIRST.match(text):
        return (_midnight(first, int(second), third),) * 2
    day_first = _midnight(third, int(second), first)
    if text.startswith(first + ".") or "thg" in text or "thang" in text:  # no one writes 12.31.2024
        return day_first, day_first
    return day_first, _midnight(third, int(first), second)


def _midnight(year: str, month: int, day: str) -> float:
    try:
        full_year = int(year) + ((2000 if int(year) < 69 else 1900) if len(year) == 2 else 0)
        return datetime(full_year, month, int(day), tzinfo=UTC).timestamp() if full_year >= 1000 else NAN
    except (ValueError, OverflowError):
        return NAN
