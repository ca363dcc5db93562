"""Whether the owner's rate limit lets a miss play as it arrives."""

from collections.abc import Iterable
from statistics import median

from edged.config import Config
from edged.core.metadata import USUAL_BYTES_A_SECOND
from edged.findings.finding import Finding
from edged.sources.entry import Entry
from edged.store.health import decoys_wanted
from edged.units import show_size


def byte_rates(entries: Iterable[Entry]) -> list[float]:
    """The bytes in a second of each video that states its size and its duration."""
    return [entry.size / entry.duration for entry in entries if entry.size and entry.duration]


def check_rate_limit(config: Config, rates: list[float]) -> Finding | None:
    """None where it is high enough for the median video and its decoys."""
    members = decoys_wanted(config.settings) + 1
    limit, needed = config.origin.rate_limit, members * (median(rates) if rates else USUAL_BYTES_A_SECOND)
    if limit is None or limit >= needed:
        return None
    batch = f"a usual video{' with its decoys' if members > 1 else ''}"
    found = f"origin.rate_limit is {show_size(limit)} a second, and {batch} needs {show_size(needed)}, so misses stall"
    return Finding("link.too_slow", "warn", found, "raise origin.rate_limit, or use Watch later in the library")
