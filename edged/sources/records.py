"""What the syncs of one source have found so far, in a SQLite file of its own.

It is a working copy, which lets a sync be incremental and resume. The catalog changes only when a sync has ended well.
A file that is damaged, or of another version, is started anew.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from enum import IntEnum
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from edged.damage import set_aside
from edged.sources.entry import Entry
from edged.sources.health import Kind

_DISK_FAULTS = sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY  # no damage
_VERSION = 1
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE records (
        id TEXT NOT NULL UNIQUE,
        seen INTEGER NOT NULL,   -- the generation in which it was last listed
        need INTEGER NOT NULL,
        owner TEXT NOT NULL,
        released REAL,
        views INTEGER,
        counted REAL,            -- when its views were read
        record BLOB NOT NULL     -- a Record, as MessagePack
    );
    CREATE INDEX by_owner ON records (owner, released);
    CREATE TABLE progress (record BLOB NOT NULL);
    INSERT INTO progress VALUES (x'80');
    PRAGMA user_version = {_VERSION};
    COMMIT;
"""


class Need(IntEnum):
    """What must still be asked about a video, the least urgent first."""

    NOTHING = 0
    CAPTIONS = 1
    CONFIRMING = 2  # its URL is from a sitemap, which may be a day old and says little else
    RECHECK = 3  # the site marks it as changed, which a mere view does too
    EDITED = 4  # marked as changed with no new view, or some listing differs from the record
    URL = 5


class ItemFacts(Struct, omit_defaults=True):
    """What a feed's item says beside its entry. Its id and its show are worked out from these at each sync."""

    key: str = ""  # the id that its guid gives it
    season: int | None = None
    number: int | None = None
    is_extra: bool = False  # a trailer or a bonus
    publisher: str = ""
    taken_from: str = ""  # the title of another feed
    has_podcast_elements: bool = False
    is_enclosed: bool = False  # its file is named as podcasts do it, and not as video sites do
    is_sound: bool = False


class Record(Struct, array_like=True):
    """A stored format: add fields only at the end, and with a default."""

    entry: Entry
    owner: str = ""  # the account or feed that lists it
    left_out: str = ""  # why it cannot be in the catalog
    nsfw: bool = False
    download_disabled: bool = False
    need: Need = Need.NOTHING
    stamp: str = ""  # the site's mark of its last change, or a hash of a feed's item
    resolved: float = 0  # when its URL was last asked for, by a route that is not cached
    rank: tuple[int, ...] = ()  # of the file that its URL names, where the files are listed one by one
    may_be_silent: bool = False
    channel_handle: str = ""  # the site's own name for its channel, which no other has
    channel_name: str = ""  # the channel's display name, as it was at:
    listed_at: float = 0
    in_sitemap: str = ""  # a fingerprint of the URL that the sitemap last gave
    files_listed: int = 0  # the last generation in which a list of files had one of it
    item: ItemFacts | None = None


class SyncProgress(Struct, omit_defaults=True):
    kind: Kind = ""
    site: str = ""  # the origin of a site's API
    generation: int = 0  # counts the whole syncs that have begun
    under_way: bool = False  # the latest of them has not ended
    began_at: float = 0  # when it began
    steps: dict[str, int] = {}  # how far each of its steps has come
    playlists: dict[str, tuple[str, str]] = {}  # the stamp and the series of each, in the order of their reading
    whole_at: float | None = None  # when the last daily sync that ended had begun
    is_behind: bool = False  # a whole sync has reached its cap, and videos still lack a URL
    outboxes_are_bare: bool = False  # they hold only the addresses of videos
    synced: float | None = None
    counted: float | None = None
    accepted: bool = False  # whether the records are as a sync that ended well left them
    sizes: dict[str, int] = {}  # how many videos the source, and each feed of a list, had when last believed
    shrunk: dict[str, float] = {}  # since when each has had far fewer
    unreadable: dict[str, int] = {}  # items that have no record, by reason
    failures: int = 0  # in a row
    not_before: float = 0  # from Retry-After
    pauses: dict[str, float] = {}  # the same for the hosts of a list's feeds
    moves: dict[str, str] = {}  # the address that a feed has moved to, by its owner


_RECORD = msgspec.msgpack.Decoder(Record)


class SourceRecords:
    """Any thread may use it, but only one at a time. Nothing is durable before `save`."""

    def __init__(self, path: Path | None) -> None:
        """Without a path they are kept in memory."""
        self.changed = True  # whether an entry may differ, apart from its views, since this was last cleared
        try:
            self._open(path)
        except (sqlite3.DatabaseError, msgspec.DecodeError, TypeError) as error:
            if path is None or getattr(error, "sqlite_errorcode", 0) & 0xFF in _DISK_FAULTS:
                raise
            if not isinstance(error, sqlite3.NotSupportedError):
                set_aside(path)
            for suffix in ("", "-wal", "-shm"):
                Path(f"{path}{suffix}").unlink(missing_ok=True)
            self._open(path)

    def close(self) -> None:
        self._db.close()

    def save(self) -> None:
        self._db.execute("UPDATE progress SET record = ?", [msgspec.msgpack.encode(self.progress)])
        self._db.commit()

    def get(self, video: str) -> Record | None:
        return next(self.where("id = ?", video), None)

    def put(self, record: Record, *, counted: float | None = None) -> None:
        """It counts as listed in this generation. `counted` is the time, if its views have just been read."""
        entry, old = record.entry, self.get(record.entry.id)
        self.changed = self.changed or old is None or _visible(old) != _visible(record)
        row = (entry.id, self.progress.generation, record.need, record.owner, entry.released, entry.views, counted)
        self._db.execute(
            "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET"
            " (seen, need, owner, released, views, counted, record) = (?2, ?3, ?4, ?5, ?6, coalesce(?7, counted), ?8)",
            (*row, msgspec.msgpack.encode(record)),
        )

    def update(self, record: Record) -> None:
        """Change a record without counting it as listed."""
        (seen,) = self._db.execute("SELECT seen FROM records WHERE id = ?", [record.entry.id]).fetchone()
        self.put(record)
        self._db.execute("UPDATE records SET seen = ? WHERE id = ?", (seen, record.entry.id))

    def where(self, condition: str = "1", *values: object, order: str = "rowid") -> Iterator[Record]:
        rows = self._db.execute(f"SELECT record FROM records WHERE {condition} ORDER BY {order}", values)
        return (_RECORD.decode(record) for (record,) in rows)

    def count(self, condition: str = "1", *values: object) -> int:
        return int(self._db.execute(f"SELECT count(*) FROM records WHERE {condition}", values).fetchone()[0])

    def counts(self, since: float) -> dict[str, int]:
        return dict(self._db.execute("SELECT id, views FROM records WHERE views NOT NULL AND counted > ?", [since]))

    def in_need(self, need: Need) -> list[str]:
        """The ids of videos in such need or worse: the most urgent, then the longest unread, then the most viewed."""
        needy = [(-one.need, one.resolved, one.entry.id) for one in self.where("need >= ?", need, order="views DESC")]
        return [video for *_, video in sorted(needy, key=lambda row: row[:2])]

    def select(self, query: str, *values: object) -> list[Any]:
        return self._db.execute(query, values).fetchall()

    def keep(self, condition: str, *values: object) -> None:
        """Count these as listed in this generation, although they could not be read."""
        self._db.execute(f"UPDATE records SET seen = ? WHERE {condition}", (self.progress.generation, *values))

    def remove_unlisted(self) -> None:
        self.remove("seen != ?", self.progress.generation)

    def remove(self, condition: str, *values: object) -> None:
        removed = self._db.execute(f"DELETE FROM records WHERE {condition}", values).rowcount
        self.changed = self.changed or removed > 0

    def _open(self, path: Path | None) -> None:
        self._db = sqlite3.connect(path or ":memory:", check_same_thread=False)
        try:
            for pragma in ("journal_mode = WAL", "synchronous = NORMAL", "journal_size_limit = 1048576"):
                self._db.execute(f"PRAGMA {pragma}").fetchall()
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if not version:
                self._db.executescript(_SCHEMA)
            elif version != _VERSION:
                raise sqlite3.NotSupportedError
            elif self._db.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
                raise sqlite3.DatabaseError
            stored = self._db.execute("SELECT record FROM progress").fetchone()[0]
            self.progress = msgspec.msgpack.decode(stored, type=SyncProgress)
        except BaseException:
            self._db.close()
            raise


def stored_progress(uri: str) -> SyncProgress:
    """A look into the file, with SQLite's `uri` for reading only. One that is missing or damaged has no progress."""
    try:
        with closing(sqlite3.connect(uri, uri=True)) as db:
            return msgspec.msgpack.decode(db.execute("SELECT record FROM progress").fetchone()[0], type=SyncProgress)
    except (sqlite3.DatabaseError, msgspec.DecodeError, TypeError):
        return SyncProgress()


def _visible(record: Record) -> tuple[object, ...]:
    return replace(record.entry, views=None), record.left_out, record.nsfw, record.download_disabled
