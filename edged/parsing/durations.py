"""Playing times as publishers write them: `3723`, `1:02:03`, `PT1H2M3S`, `1 hr 2 min` and so on."""

# ruff: noqa: RUF001 (the letters of other scripts are meant)

import re
import unicodedata

_NAMES = {
    3600: r"h|hrs?|hours?|std|stunden?|heures?|horas?|or[ae]|uur|tim(?:me|mar|er?)?|godz\w*|saat"
    r"|ч|час\w*|時間|小时|小時|시간|t|u|jam|giờ|ساعة|ساعات|घंटा|घंटे|ชั่วโมง",
    60: r"m|mn|min\w*|dk|dakika|мин\w*|хв\w*|分钟|分鐘|分|분|menit|phút|دقيقة|دقائق|मिनट|นาที|'|′",
    1: r"s|se[ckg]\w*|sn|с|сек\w*|秒|초|detik|giây|ثانية|सेकंड|วินาที|\"|″|''|′′",
    0.001: r"ms",
}
_UNITS = {seconds: re.compile(names) for seconds, names in _NAMES.items()}
_NUMBER = r"\d{1,9}(?:[.,]\d*)?"
_PADDING = re.compile(r"^(?:p(?:0+[ymd])*t|~|ca\.?|approx\.?|about|duration:?)|\b(?:and|und|et|y|e|и)\b|,(?!\d)")
_CLOCK = re.compile(rf"(?:(\d{{1,4}}):)?(\d{{0,4}}):({_NUMBER})(?:[:;]\d\d)?(\D*)")  # perhaps with frames
_DOTTED_CLOCK = re.compile(r"(\d\d?)\.(\d\d)\.(\d\d)")
_THOUSANDS = re.compile(r"\d{1,3},\d{3}")
_AMOUNT = re.compile(rf"({_NUMBER})([^\d.:]*)[.:]?")


def read_duration(written: str) -> float | None:
    """In seconds, which is also what a number alone counts. None for what is no length."""
    text = "".join(_PADDING.sub("", unicodedata.normalize("NFKC", written[:100]).lower().strip()).split())
    if clock := _CLOCK.fullmatch(_DOTTED_CLOCK.sub(r"\1:\2:\3", text)):
        unit = _unit(clock[4].rstrip(".")) if clock[4] else 1
        seconds = int(clock[1] or 0) * 3600 + int(clock[2] or 0) * 60 + _number(clock[3])
        return None if unit is None else seconds * 60 if unit == 3600 and not clock[1] else seconds  # 1:30 h
    if _THOUSANDS.fullmatch(text):
        return float(text.replace(",", ""))
    amounts = list(_AMOUNT.finditer(text))
    if not amounts or "".join(amount[0] for amount in amounts) != text:
        return None
    total, larger = 0.0, None
    for amount in amounts:
        implied = larger / 60 if larger else 1  # the 30 of 1h30
        unit = _unit(amount[2]) if amount[2] else implied
        if unit is None or (larger and unit >= larger):
            return None
        total, larger = total + _number(amount[1]) * unit, unit
    return total


def _unit(name: str) -> float | None:
    return next((seconds for seconds, names in _UNITS.items() if names.fullmatch(name)), None)


def _number(written: str) -> float:
    return float(written.replace(",", "."))
