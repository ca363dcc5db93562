"""The request log: views, batches and hourly totals, gathered in memory and written some seconds' worth at once."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from sqlite_utils import Database

from edged.damage import copies_of, set_aside
from edged.errors import UserError
from edged.kinds import BatchKind
from edged.store.database import PAGE_BYTES, is_damage, open_database, shrink
from edged.store.schema import LOG

Cover = Literal["full", "partial", "bare", "repeat", "circle"]

TOTALS = (
    *("requests", "hits", "full_cover", "partial_cover", "bare", "refused", "decoys", "charged"),
    *("hit_bytes", "miss_bytes", "decoy_bytes", "circle_fetches", "circle_edges"),
)
MOST_UNWRITTEN = 20_000  # views, and batches, that wait while the file cannot be written
HOURS_KEPT = 366 * 24
PRUNED_TO = 0.9  # of the size limit, so that pruning is rare
WAL_SHARE = 0.1  # of the size limit


@dataclass(eq=False, slots=True)
class Batch:
    """One fetch, in video ids."""

    time: float
    members: tuple[str, ...]  # in the order sent
    real: str
    charged: Collection[str]
    cover: Cover
    fetched: Mapping[str, int] | None = None  # bytes, once it has ended
    failed: Collection[str] = ()
    row: int | None = None  # once it is written
    kind: BatchKind = BatchKind.PLAY
    edges: int = 0  # that joined in, if it is a circle's; 1 where this edge catches up by itself


def cover_of(decoys: int, wanted: int) -> Cover:
    return "bare" if not decoys else "partial" if decoys < wanted else "full"


@dataclass
class Records:
    """What has happened since the last write."""

    views: list[tuple[float, str, str | None, bool]] = field(default_factory=list)  # time, video, client, hit
    batches: list[Batch] = field(default_factory=list)  # one is listed again when it ends
    hours: defaultdict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    def __bool__(self) -> bool:
        return bool(self.views or self.batches or self.hours)

    def totals(self, time: float) -> Counter[str]:
        return self.hours[int(time // 3600) * 3600]

    def add_view(self, time: float, video: str, client: str | None, hit: bool) -> None:
        self.views.append((time, video, client, hit))
        totals = self.totals(time)
        totals["requests"] += 1
        totals["hits"] += hit

    def add_batch(self, batch: Batch, cost: int) -> None:
        self.batches.append(batch)
        if batch.cover == "circle":
            self.totals(batch.time).update(circle_fetches=1, circle_edges=batch.edges)
        elif batch.cover != "repeat":
            totals = self.totals(batch.time)
            totals["bare" if batch.cover == "bare" else f"{batch.cover}_cover"] += 1
            totals["decoys"] += len(batch.members) - 1
            totals["charged"] += len(batch.charged) * cost

    def put_back(self, older: "Records") -> None:
        """Take in what could not be written. The oldest rows give way, but they still count in the totals."""
        self.views = (older.views + self.views)[-MOST_UNWRITTEN:]
        self.batches = (older.batches + self.batches)[-MOST_UNWRITTEN:]
        for hour, totals in older.hours.items():
            self.hours[hour].update(totals)


class LogFile:
    """Opened at its first use, so that a locked or damaged file delays nothing. A failed write changes nothing."""

    def __init__(self, directory: Path, keep_seconds: float, max_bytes: float) -> None:
        self._directory, self._keep_seconds, self._max_bytes = directory, keep_seconds, max_bytes
        self._db: Database | None = None

    def close(self) -> None:
        if self._db is not None:
            self._db.close()
            self._db = None

    def write(self, records: Records) -> None:
        with self._replacing_damage() as db:
            self._bound_wal(db)
            with db.atomic():
                _add_totals(db, records)
                rows = _add_rows(db, records) if self._keep_seconds else {}
            for batch, row in rows.items():
                batch.row = row

    def prune(self, now: float | None = None) -> None:
        """Keep to the size limit, which is cheap to check. Given the time, also to the age limit."""
        with self._replacing_damage() as db:
            self._bound_wal(db)
            before = db.conn.total_changes
            if now is not None:
                self._prune_by_age(db, now)
            if _used_bytes(db) > self._max_bytes:
                while _used_bytes(db) > PRUNED_TO * self._max_bytes and _drop_oldest(db):
                    pass
            if db.conn.total_changes > before:
                shrink(db)

    def unname_clients(self) -> None:
        with self._replacing_damage() as db:
            if db.execute("UPDATE requests SET client = NULL WHERE client IS NOT NULL").rowcount:
                shrink(db)

    def _bound_wal(self, db: Database) -> None:
        """While another program keeps a query open, SQLite can only add to the write-ahead log. So add nothing."""
        size = (self._directory / f"{LOG.file}-wal").stat().st_size
        if size > WAL_SHARE * self._max_bytes and db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
            raise UserError("another program has a query open on it; records wait in memory until that ends")

    def _prune_by_age(self, db: Database, now: float) -> None:
        oldest = now - self._keep_seconds
        with db.atomic():
            db.execute("DELETE FROM requests WHERE time < ?", [oldest])
            db.execute("DELETE FROM members WHERE batch IN (SELECT id FROM batches WHERE time < ?)", [oldest])
            db.execute("DELETE FROM batches WHERE time < ?", [oldest])
            db.execute("DELETE FROM hourly WHERE hour < ?", [now - HOURS_KEPT * 3600])
        for copy in self._directory.glob(copies_of(LOG.file)):
            if copy.stat().st_mtime < oldest:
                copy.unlink()

    @contextmanager
    def _replacing_damage(self) -> Iterator[Database]:
        """A damaged file is set aside, and the next call starts a new one."""
        try:
            if self._db is None:
                self._db = open_database(self._directory, LOG)
            yield self._db
        except sqlite3.Error as error:
            if is_damage(error):
                self.close()
                set_aside(self._directory / LOG.file)
            raise


def _add_totals(db: Database, records: Records) -> None:
    added = ", ".join(f"{column} = {column} + excluded.{column}" for column in TOTALS)
    db.conn.executemany(
        f"INSERT INTO hourly (hour, {', '.join(TOTALS)}) VALUES (?{', ?' * len(TOTALS)})"
        f" ON CONFLICT (hour) DO UPDATE SET {added}",
        ((hour, *(totals[column] for column in TOTALS)) for hour, totals in records.hours.items()),
    )


def _add_rows(db: Database, records: Records) -> dict[Batch, int]:
    """Returns the row of each new batch."""
    db.conn.executemany("INSERT INTO requests VALUES (NULL, ?, ?, ?, ?)", records.views)
    batches = dict.fromkeys(records.batches)
    first = db.execute("SELECT coalesce(max(id), 0) + 1 FROM batches").fetchone()[0]
    rows = {batch: row for row, batch in enumerate((batch for batch in batches if batch.row is None), first)}
    db.conn.executemany(
        "INSERT INTO batches VALUES (?, ?, ?, ?)", ((row, b.time, b.cover, b.edges) for b, row in rows.items())
    )
    db.conn.executemany(
        "INSERT INTO members VALUES (?, ?, ?, ?, ?, ?, ?)",
        (
            (row, position, video, video == batch.real, video in batch.charged, *_outcome(batch, video))
            for batch, row in rows.items()
            for position, video in enumerate(batch.members)
        ),
    )
    db.conn.executemany(
        "UPDATE members SET bytes = ?, failed = ? WHERE batch = ? AND video = ?",
        ((*_outcome(b, video), b.row, video) for b in batches if b.row is not None for video in b.members),
    )
    return rows


def _outcome(batch: Batch, video: str) -> tuple[int, bool]:
    return batch.fetched.get(video, 0) if batch.fetched else 0, video in batch.failed


def _used_bytes(db: Database) -> int:
    pages: int = db.execute(
        "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count"
    ).fetchone()[0]
    return pages * PAGE_BYTES


def _drop_oldest(db: Database) -> bool:
    """Delete a twentieth of the rows, by the order of writing, which no change of the clock disturbs."""
    before = db.conn.total_changes
    with db.atomic():
        for table in ("requests", "batches"):
            first, last = f"(SELECT min(id) FROM {table})", f"(SELECT max(id) FROM {table})"
            db.execute(f"DELETE FROM {table} WHERE id <= {first} + ({last} - {first}) / 20")
        db.execute("DELETE FROM members WHERE batch < coalesce((SELECT min(id) FROM batches), 1e18)")
    return db.conn.total_changes > before
