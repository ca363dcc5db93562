"""Sizes, durations and addresses as an owner writes them, and as they are shown."""

import re
import time
from decimal import Decimal
from typing import Self

_AMOUNT = re.compile(r"(\d{1,18}(?:\.\d{1,9})?) ?([a-z]*)", re.ASCII)
_BYTES = {"": 1, "b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
_TIME_UNITS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_SECONDS = {"": 1, "min": 60} | {
    name: seconds for unit, seconds in _TIME_UNITS.items() for name in (unit[0], unit, unit + "s")
}


class Size(int):
    """Bytes."""

    @classmethod
    def parse(cls, written: object) -> Self:
        return cls(_amount(written, _BYTES, "a size such as 500MB, 20GB or 1.5TiB"))


class Duration(float):
    """Seconds."""

    @classmethod
    def parse(cls, written: object) -> Self:
        return cls(_amount(written, _SECONDS, "a duration such as 30s, 10m, 6h or 90d"))


class Address(str):
    """HOST:PORT, with an IPv6 host in brackets."""

    @classmethod
    def parse(cls, written: object) -> Self:
        match = re.fullmatch(r"(?:\[[0-9a-fA-F:.]+(?:%\w+)?\]|[\w.-]{1,253}):(\d{1,5})", str(written).strip(), re.ASCII)
        if not match or int(match[1]) > 65535:
            raise ValueError(f"{written!r} is not an address such as 127.0.0.1:8080, 0.0.0.0:8080 or [::1]:8080")
        return cls(match[0])

    @property
    def host(self) -> str:
        return self.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.rpartition(":")[2])

    def with_port(self, port: int) -> "Address":
        return Address(f"{self.rpartition(':')[0]}:{port}")


class Hours(str):
    """A part of each day in local time, as HH:MM-HH:MM. It may span midnight."""

    @classmethod
    def parse(cls, written: object) -> Self:
        moment = r"(?:[01]?\d|2[0-3]):[0-5]\d"
        match = re.fullmatch(rf"({moment}) ?[-\u2013] ?({moment}|24:00)", str(written).strip(), re.ASCII)
        if not match or match[1].zfill(5) == match[2].zfill(5):
            raise ValueError(f"{written!r} is not a part of the day such as 01:00-06:00")
        return cls(f"{match[1].zfill(5)}-{match[2].zfill(5)}")

    def contain(self, now: float) -> bool:
        (start, end), moment = self.split("-"), time.strftime("%H:%M", time.localtime(now))
        return start <= moment < end if start < end else not end <= moment < start


def show_size(size: float) -> str:
    for unit in ("TB", "GB", "MB", "kB"):
        if size >= _BYTES[unit.lower()]:
            return f"{size / _BYTES[unit.lower()]:.1f} {unit}"
    return f"{size:.0f} B"


def show_duration(seconds: float) -> str:
    unit = next((unit for unit, length in _TIME_UNITS.items() if seconds >= 2 * length), "second")
    count = round(max(seconds, 0) / _TIME_UNITS[unit])
    return f"{count} {unit}{'' if count == 1 else 's'}"


def _amount(written: object, units: dict[str, int], expected: str) -> Decimal:
    match = _AMOUNT.fullmatch(" ".join(str(written).lower().split()))
    if not match or match[2] not in units or (amount := Decimal(match[1]) * units[match[2]]) >= 2**62:
        raise ValueError(f"{written!r} is not {expected}")
    return amount
