"""A look at an edge's state that writes nothing and does not hold up the daemon."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from uuid import uuid4

import msgspec
from sqlite_utils import Database

from edged.errors import UserError
from edged.store.database import stored_version
from edged.store.health import Health
from edged.store.schema import INDEX, LEDGER, LISTS, LOG, Schema


def is_state(directory: Path) -> bool:
    return (directory / INDEX.file).exists()


def require_state(directory: Path) -> None:
    if not is_state(directory):
        raise UserError(f"no edge has run in {directory}: start edged serve, or name its --state-dir or --config")


@contextmanager
def read_state(directory: Path) -> Iterator[sqlite3.Connection]:
    """A connection that sees every table of `edged.store.schema` by its plain name. Keep it open only briefly.

    The tables of a database that is missing or unreadable are there too, as a new edge has them.
    """
    require_state(directory)
    with closing(sqlite3.connect("file::memory:", uri=True, timeout=1)) as connection, ExitStack() as copies:
        for schema in (LEDGER, INDEX, LOG, LISTS):
            if uri := _readable_uri(directory / schema.file, schema, copies):
                connection.execute(f"ATTACH ? AS {schema.migrations.name}_file", [uri])
            else:
                schema.migrations.apply(Database(connection, execute_plugins=False))
        connection.execute("PRAGMA query_only = ON")
        try:
            yield connection
        except sqlite3.DatabaseError as error:
            raise UserError(f"cannot read the state in {directory}: {error}") from error


def read_health(state: sqlite3.Connection) -> Health | None:
    """None until the daemon has first been ready."""
    row = state.execute("SELECT record FROM health").fetchone()
    try:
        return msgspec.json.decode(row[0], type=Health) if row else None
    except msgspec.DecodeError:
        return None


def read_only_uri(path: Path) -> str:
    # SQLite reads a WAL database through side files, which even a read-only connection creates. Without them no
    # writer is at work, and `immutable` reads the file as it is, also on a read-only mount.
    return f"{path.absolute().as_uri()}?mode=ro{'' if Path(f'{path}-wal').exists() else '&immutable=1'}"


def _readable_uri(path: Path, schema: Schema, copies: ExitStack) -> str | None:
    uri = read_only_uri(path)
    try:
        with closing(sqlite3.connect(uri, uri=True, timeout=1)) as probe:
            version = stored_version(Database(probe, execute_plugins=False), schema, path)
            if 0 < version < schema.version:  # an older edged's file is upgraded in a copy, in memory
                uri = f"file:{uuid4()}?mode=memory&cache=shared"
                copy = copies.enter_context(closing(sqlite3.connect(uri, uri=True)))
                probe.backup(copy)
                schema.migrations.apply(Database(copy, execute_plugins=False))
    except (sqlite3.Error, UnicodeError):
        return None
    return uri if version else None
