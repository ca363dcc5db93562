"""Opening a database for writing, and what to do with a damaged one."""

import sqlite3
from pathlib import Path

from sqlite_utils import Database

from edged.damage import set_aside
from edged.errors import UserError
from edged.store.schema import Schema

BUSY_SECONDS = 2.0
WAL_BYTES = 1 << 20  # the write-ahead log is checkpointed at this size, and cut back to it
PAGE_BYTES = 4096


class Damaged(sqlite3.DatabaseError):
    """The file is sound to SQLite, but holds what we never wrote."""


def is_damage(error: sqlite3.Error) -> bool:
    """Whether the file itself is at fault, rather than a lock, a permission or a full disk."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_OK) & 0xFF
    # SQLITE_ERROR is a missing table or column: our statements are fixed.
    return isinstance(error, Damaged) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def open_database(directory: Path, schema: Schema) -> Database:
    """Create or migrate the file. Any thread may use the connection, but only one at a time."""
    path = directory / schema.file
    if is_new := not path.exists():
        path.touch(0o600)  # SQLite gives the -wal and -shm files the same mode
    elif not path.stat().st_size:  # which SQLite would take for a new one
        raise Damaged("the file is empty")
    connection = sqlite3.connect(path, timeout=BUSY_SECONDS, check_same_thread=False)
    try:
        db = Database(connection, execute_plugins=False)
        if not db.execute("PRAGMA page_count").fetchone()[0]:
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")  # takes hold only before anything is written
        for pragma in (
            "journal_mode = WAL",
            f"synchronous = {schema.synchronous}",
            "secure_delete = ON",  # deleted rows are overwritten, not left in free pages
            f"wal_autocheckpoint = {WAL_BYTES // PAGE_BYTES}",
            f"journal_size_limit = {WAL_BYTES}",
            "cache_size = -512",  # KiB
        ):
            db.execute(f"PRAGMA {pragma}").fetchall()
        _migrate(db, schema, path)
    except BaseException as error:
        connection.close()
        if is_new and not path.stat().st_size:
            path.unlink()
        if isinstance(error, UnicodeError):  # SQLite quoted a mangled schema in its message
            raise Damaged("the schema is unreadable") from None
        raise
    return db


def _migrate(db: Database, schema: Schema, path: Path) -> None:
    version = stored_version(db, schema, path)
    try:
        if version < schema.version:
            schema.migrations.apply(db)
    except sqlite3.OperationalError as error:
        if not version:
            raise
        raise UserError(f"cannot upgrade {path}: {error}") from None  # the file may be sound, so it stays in place


def stored_version(db: Database, schema: Schema, path: Path) -> int:
    """How many migrations the file has had. One from a newer edged is refused."""
    version = len(schema.migrations.applied(db))
    if version > schema.version:
        raise UserError(f"{path} was written by a newer edged: upgrade edged, or use another --state-dir")
    return version


def open_or_replace(directory: Path, schema: Schema, is_sound: str) -> Database:
    """Check the whole file, and start a new one if it is damaged. `is_sound` is a query that must give just a 1."""
    try:
        return _checked(open_database(directory, schema), is_sound)
    except sqlite3.Error as error:
        if not is_damage(error):
            raise
    set_aside(directory / schema.file)
    return open_database(directory, schema)


def _checked(db: Database, is_sound: str) -> Database:
    try:
        if db.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)] or db.execute(is_sound).fetchall() != [(1,)]:
            raise Damaged
    except BaseException:
        db.close()
        raise
    return db


def shrink(db: Database) -> None:
    """Give free pages back to the file system, and leave no old copy of a page in the write-ahead log."""
    db.conn.executescript("PRAGMA incremental_vacuum")  # frees a page at each step, so it must be run to its end
    db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
