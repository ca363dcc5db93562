"""Numbers and dates as the pages write them."""

import zlib
from datetime import UTC, datetime, timedelta

from edged.store.health import Health

HUES = 12  # as many as player.css has classes for
_EPOCH = datetime.fromtimestamp(0, UTC)


def clock(seconds: float) -> str:
    minutes, second = divmod(max(round(seconds), 1), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def views(number: int) -> str:
    """`1.2K views`. It rounds down, so that 999,999 does not become 1000K."""
    for size, letter in ((10**9, "B"), (10**6, "M"), (1000, "K")):
        if number >= size:
            return f"{number * 10 // size / 10 if number < 10 * size else number // size:g}{letter} views"
    return counted(number, "view")


def date_of(seconds: float) -> datetime | None:
    """None outside the years that a calendar has."""
    try:
        return _EPOCH + timedelta(seconds=seconds)
    except (OverflowError, ValueError):
        return None


def day(seconds: float) -> str:
    moment = date_of(seconds)
    return f"{moment.day} {moment:%b %Y}" if moment else ""


def hue(name: str) -> int:
    """The colour of a placeholder. It is the same on every visit, so that a show can be told by it."""
    return zlib.crc32(name.encode(errors="replace")) % HUES


def initials(name: str) -> str:
    return "".join([word[0] for word in name.split() if word[0].isalnum()][:2]).upper()


def protection(health: Health, *, is_spent: bool, is_overdrawn: bool) -> str:
    """What the next play gets in a circle. It must not show whether the video is cached."""
    circle = health.circle
    assert circle
    among = f"among {counted(health.prefetch, 'decoy')}" if health.prefetch and not is_overdrawn else "with no cover"
    is_refused = is_spent or circle.when_short == "wait"
    otherwise = "it will not play" if is_refused else f"this edge fetches it alone, {among}"
    if is_spent or is_overdrawn:
        return f"This edge has no allowance left for the circle today. Unless this video is cached, {otherwise}."
    if circle.is_ready:
        together = f"unless this video is cached, all {len(circle.present)} edges that are present fetch it together"
        unable = f"If fewer than {circle.min_size} of them can, or this one cannot"
        return f"In the circle: {together}. {unable}, {otherwise}."
    short = f"{len(circle.present)} of the {circle.min_size} edges that it needs"
    return f"The circle has only {short}. Unless this video is cached, {otherwise}."
