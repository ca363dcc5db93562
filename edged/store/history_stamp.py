"""Tells the history that this edge wrote last from one restored from a backup, whose views it may have sent since.

A file's change time cannot be set, so no copy has the one that the stamp names.
"""

from pathlib import Path

from edged.atomic import replacing
from edged.store.history import HISTORY_FILE

STAMP_FILE = f"{HISTORY_FILE}.stamp"


def renew(directory: Path) -> None:
    """Only an edge with a key for federation needs the stamp, and the extra write."""
    if (directory / "federation" / "key.json").exists():
        with replacing(directory / STAMP_FILE, draft=directory / f"{STAMP_FILE}.partial") as file:
            file.write(_stamp(directory))


def is_copy(directory: Path) -> bool:
    try:
        return (directory / STAMP_FILE).read_bytes() != _stamp(directory)
    except FileNotFoundError:
        return False


def _stamp(directory: Path) -> bytes:
    return b"%d\n" % (directory / HISTORY_FILE).stat().st_ctime_ns
