"""How long to wait before the next try. It has no I/O and no clock."""

import random
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime

MAX_RETRY_AFTER = 60.0  # the longest that a viewer or a sync is kept waiting
_DAY = 86400
_SYSTEM = random.SystemRandom()


def doubled(first: float, failures: int, longest: float) -> float:
    """`first` after one failure, and twice as much after each further one."""
    return float(min(longest, first * 2 ** min(failures - 1, 20)))


def pause(ceiling: float, asked: float = 0, rng: random.Random = _SYSTEM) -> float | None:
    """From half of `ceiling` to all of it, and no less than the host has `asked` for. None if that is too long.

    The jitter keeps those that failed together from coming back together.
    """
    return None if asked > MAX_RETRY_AFTER else max(asked, ceiling / 2) + rng.uniform(0, ceiling / 2)


def retry_after(headers: Mapping[str, str], now: float) -> float | None:
    """In seconds, and at most a day."""
    written = headers.get("Retry-After", "")
    seconds = number(written)
    if seconds is None and (until := timestamp(written)) is not None:
        seconds = max(until - host_time(headers, now), 0)
    return None if seconds is None else min(seconds, _DAY)


def host_time(headers: Mapping[str, str], now: float) -> float:
    """What an answer's dates count from: an access point's own clock may be far off."""
    return timestamp(headers.get("Date", "")) or now


def timestamp(written: str) -> float | None:
    """Of an HTTP date. One that names no zone is in UTC."""
    try:
        moment = parsedate_to_datetime(written)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def number(written: str) -> float | None:
    """Of zero or more."""
    try:
        value = float(written)
    except ValueError:
        return None
    return value if value >= 0 else None
