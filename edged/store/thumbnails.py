"""The library's thumbnails, by their address at the provider. The file is made when the first one is fetched.

It holds public data alone. Browsing must not depend on it, so a file that cannot be read counts as empty.
"""

import asyncio
import hashlib
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from sqlite_utils import Database, Migrations

from edged.damage import set_aside
from edged.errors import UserError
from edged.state_files import THUMBNAILS_FILE
from edged.store.database import is_damage, open_database, shrink
from edged.store.schema import Schema

THUMBNAILS = Schema(THUMBNAILS_FILE, Migrations("thumbnails"), "NORMAL")

Result = TypeVar("Result")


@THUMBNAILS.migrations(name="1")
def _create(db: Database) -> None:
    db.executescript("""
        CREATE TABLE thumbnails (
            key INTEGER PRIMARY KEY,      -- a hash of the URL
            bytes INTEGER NOT NULL,       -- that it counts for
            retry REAL,                   -- when to ask again for one that failed; NULL for one that is held
            picture BLOB                  -- a JPEG of the edge's own making
        );
        CREATE INDEX thumbnails_without_pictures ON thumbnails (bytes, retry);
    """)


class ThumbnailRecord(NamedTuple):
    size: int
    retry: float | None


def key_of(url: str) -> int:
    return int.from_bytes(hashlib.blake2b(url.encode(errors="replace"), digest_size=8).digest(), signed=True)


class ThumbnailStore:
    """Writing raises sqlite3.Error, OSError or UserError."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._db: Database | None = None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=THUMBNAILS.file)

    async def picture(self, url: str) -> bytes | None:
        rows = await self._read("SELECT picture FROM thumbnails WHERE key = ?", [key_of(url)]) if url else []
        return rows[0][0] if rows else None

    async def held(self, urls: Sequence[str]) -> set[str]:
        """Those of a page's worth of `urls` that have a picture."""
        keys = {key_of(url): url for url in urls}
        query = f"SELECT key FROM thumbnails WHERE retry IS NULL AND key IN ({', '.join('?' * len(keys))})"
        return {keys[key] for (key,) in await self._read(query, list(keys))} if keys else set()

    async def records(self) -> dict[int, ThumbnailRecord]:
        rows = await self._read("SELECT key, bytes, retry FROM thumbnails", [])
        return {key: ThumbnailRecord(size, retry) for key, size, retry in rows}

    async def add(self, key: int, record: ThumbnailRecord, picture: bytes | None) -> None:
        await self._run(lambda db: db.execute("REPLACE INTO thumbnails VALUES (?, ?, ?, ?)", (key, *record, picture)))

    async def remove(self, keys: Iterable[int]) -> None:
        def delete(db: Database) -> None:
            with db.atomic():
                db.conn.executemany("DELETE FROM thumbnails WHERE key = ?", ([key] for key in keys))

        await self._run(delete)

    async def shrink(self) -> None:
        await self._run(shrink)

    async def close(self) -> None:
        await asyncio.wrap_future(self._thread.submit(self._close))
        self._thread.shutdown()

    async def _read(self, query: str, parameters: Sequence[int]) -> list[tuple[Any, ...]]:
        if self._db is None and not (self._directory / THUMBNAILS.file).exists():
            return []
        try:
            return await self._run(lambda db: db.execute(query, parameters).fetchall())
        except (sqlite3.Error, OSError, UserError):
            return []

    async def _run(self, job: Callable[[Database], Result]) -> Result:
        return await asyncio.wrap_future(self._thread.submit(self._attempt, job))

    def _attempt(self, job: Callable[[Database], Result]) -> Result:
        """Damage is dealt with when it is met: checking the whole file at each start would read every picture."""
        try:
            if self._db is None:
                self._db = open_database(self._directory, THUMBNAILS)
            return job(self._db)
        except sqlite3.Error as error:
            if is_damage(error):
                self._close()
                set_aside(self._directory / THUMBNAILS.file)
            raise

    def _close(self) -> None:
        if self._db:
            self._db.close()
        self._db = None
