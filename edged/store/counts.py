"""The history of the view counts that providers publish. It is public, so `edged forget` leaves it."""

import sqlite3
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edged.core.arrays import Ints
from edged.core.settings import DAY

KEEP_SECONDS = 90 * DAY  # as long as the log, by default, so that the audit has counts for every batch
KEEP_BYTES = 64_000_000


class Reading(NamedTuple):
    """The running totals of some videos. One that is not in `slots` was not read, which is not the same as no views."""

    time: float
    slots: Ints
    views: Ints


def add_reading(db: sqlite3.Connection, reading: Reading) -> None:
    """The caller holds a transaction."""
    order = np.argsort(reading.slots)
    numbers = np.concatenate([np.diff(reading.slots[order], prepend=0), reading.views[order]]).astype("<i8")
    db.execute("INSERT INTO readings VALUES (NULL, ?, ?)", (reading.time, zlib.compress(numbers.tobytes(), 1)))
    db.executemany(
        "UPDATE videos SET views = ?2 WHERE slot = ?1 AND views IS NOT ?2",
        zip(reading.slots.tolist(), reading.views.tolist(), strict=True),
    )
    # Ages are counted from the reading before, so that one reading under a wrong clock cannot erase the history.
    db.execute(
        """DELETE FROM readings WHERE id IN (
            SELECT id FROM (SELECT id, time, sum(length(counts)) OVER (ORDER BY id DESC) AS newer FROM readings)
            WHERE newer > ?1 OR time < min(?2, (SELECT time FROM readings ORDER BY id DESC LIMIT 1 OFFSET 1)) - ?3
        )""",
        (KEEP_BYTES, reading.time, KEEP_SECONDS),
    )


def read_readings(db: sqlite3.Connection, since: float = -np.inf) -> Iterator[Reading]:
    """Those after `since`, oldest first. `db` may come from `read_state`. A damaged one is passed over."""
    for time, packed in db.execute("SELECT time, counts FROM readings WHERE time > ? ORDER BY id", [since]):
        try:
            gaps, views = np.frombuffer(zlib.decompress(packed), "<i8").reshape(2, -1).astype(np.int64)
        except (zlib.error, ValueError, TypeError):
            continue
        yield Reading(time, np.cumsum(gaps), views)
