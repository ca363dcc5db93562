"""The household's lists, and the queue. All are held in memory, and `lists.db` is made when the first item is added."""

import sqlite3
from collections.abc import Iterator, Mapping
from enum import StrEnum, auto
from functools import partial
from pathlib import Path
from typing import Generic, Literal, NamedTuple, TypeVar

import msgspec
from msgspec import Struct
from sqlite_utils import Database

from edged.atomic import replacing
from edged.damage import DAMAGED
from edged.kinds import BatchKind
from edged.store.database import open_or_replace, shrink
from edged.store.schema import LISTS
from edged.store.writer import WriteFailed, WriterThread

Item = TypeVar("Item", bound=Struct)
FollowKind = Literal["channel", "show"]


class LaterVideo(Struct, frozen=True):
    added: float
    is_served: bool = False  # it has had its batch, or was cached; only a person asks for another
    problem: str = ""  # why its batch did not bring it


class QueueState(StrEnum):
    WAITING = auto()
    RUNNING = auto()
    OFFLINE = auto()
    GIVEN_UP = auto()
    DONE = auto()  # it has left the queue


class Cost(NamedTuple):
    spent: int  # bytes, over all tries
    size: int  # of the video


class QueuedBatch(Struct, frozen=True):
    """A batch that no player waits for, until every member is whole. It outlasts the wish for its video."""

    real: str
    members: tuple[str, ...]  # in the order sent
    whole: tuple[str, ...] = ()  # those that the origin has sent to their ends
    failures: int = 0
    due: float = 0  # when it may be tried again; 0 until a try has gone wrong
    kind: BatchKind = BatchKind.LATER
    state: QueueState = QueueState.WAITING
    host: str = ""  # of its media
    size: int = 0  # of its smallest member, if the catalog gives all sizes
    edges: int = 0  # that joined in, if it is a circle's
    costs: dict[str, Cost] = {}  # by member
    problem: str = ""  # of its latest try


class UpNext(Struct, frozen=True):
    """An episode that an early batch has brought for a viewer."""

    seconds: float  # of running, for which the cache holds on to it after a restart


class TiedChannel(Struct, frozen=True, order=True):
    source: str
    name: str
    is_series: bool
    video: str  # one of its own, by which it is found after a change of name


class Tie(Struct, frozen=True):
    """Channels that stand in for each other. They are sorted, so this says no more than the provider has seen."""

    channels: tuple[TiedChannel, ...]
    number: int  # ties count up as they are made


class FollowStart(Struct, frozen=True):
    time: float
    slots: int  # that the edge had given out by then


class Follow(Struct, frozen=True):
    kind: FollowKind
    name: str  # as the library spells it
    ties: dict[str, FollowStart]  # by key


class HiddenChannel(Struct, frozen=True):
    added: float


class Position(Struct, frozen=True):
    time: float  # seconds into the video
    duration: float
    saved: float


class StoredList(Mapping[str, Item], Generic[Item]):
    """Call it on the event loop. A change shows at once, and reaches the disk in its order."""

    def __init__(self, file: "ListsFile", name: str, kind: type[Item]) -> None:
        self._file, self._name = file, name
        self._items = file.restore(name, kind)

    def __getitem__(self, key: str) -> Item:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    async def write(self, key: str, item: Item | None) -> None:
        """None removes it. Returns once the change would survive a power cut, or undoes it and raises WriteFailed."""
        before = self.get(key)
        if item == before:
            return
        self._set(key, item)
        try:
            await self._file.writer.write(partial(self._file.write, self._name, key, item))
        except WriteFailed:
            if self.get(key) is item:
                self._set(key, before)
            raise

    async def clear(self) -> None:
        await self._file.writer.write(partial(self._file.clear, self._name))
        self._items.clear()

    def write_soon(self, key: str, item: Item | None) -> None:
        """For what has happened, whether or not the disk takes it."""
        if item != self.get(key):
            self._set(key, item)
            self._file.writer.write_soon(partial(self._file.write, self._name, key, item))

    def _set(self, key: str, item: Item | None) -> None:
        if item is None:
            self._items.pop(key, None)
        else:
            self._items[key] = item


class ListsFile:
    def __init__(self, directory: Path) -> None:
        self.writer = WriterThread(LISTS.file)
        self._directory = directory
        self._db: Database | None = None
        if (directory / LISTS.file).exists():
            self._opened()
        self.later = StoredList(self, "later", LaterVideo)  # by video
        self.queue = StoredList(self, "later_batches", QueuedBatch)  # by the batch's key; the name is a stored format
        self.up_next = StoredList(self, "up_next", UpNext)  # by video
        self.following = StoredList(self, "following", Follow)  # by KIND/NAME
        self.ties = StoredList(self, "ties", Tie)
        self.hidden = StoredList(self, "hidden", HiddenChannel)  # by name
        self.history = StoredList(self, "history", Position)  # by video

    def close(self) -> None:
        self.writer.close()
        if self._db is not None:
            self._db.close()

    def restore(self, name: str, kind: type[Item]) -> dict[str, Item]:
        """An item that does not decode is set aside, and spares the others."""
        items, damaged = {}, {}
        query = "SELECT rowid, CAST(key AS BLOB), CAST(record AS BLOB) FROM items WHERE list = ? ORDER BY rowid"
        for row, key, record in [] if self._db is None else self._db.execute(query, [name]).fetchall():
            try:
                items[str(key, "utf-8")] = msgspec.json.decode(record, type=kind)
            except (msgspec.DecodeError, TypeError, UnicodeError):
                damaged[row] = f"{name} {key!r} {record!r}\n"
        if damaged:
            self.writer.write_now(partial(self._set_aside, damaged))
        return items

    def _set_aside(self, lines: dict[int, str]) -> None:
        copy = self._directory / f"{LISTS.file}{DAMAGED}-items"
        earlier = copy.read_bytes() if copy.exists() else b""
        with replacing(copy) as file:
            file.write(earlier + "".join(lines.values()).encode())
        with (connection := self._opened()):
            connection.executemany("DELETE FROM items WHERE rowid = ?", zip(lines))

    def write(self, name: str, key: str, item: Struct | None) -> None:
        with (connection := self._opened()):
            if item is None:
                connection.execute("DELETE FROM items WHERE list = ? AND key = ?", (name, key))
            else:
                upsert = "INSERT INTO items VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET record = ?3"
                connection.execute(upsert, (name, key, msgspec.json.encode(item).decode()))

    def clear(self, name: str) -> None:
        self._erase("list = ?", name)

    def forget(self) -> None:
        """Erase all but the ties: with new stand-ins, a channel that is followed again would be the one in both."""
        self._erase("list != ?", "ties")

    def _erase(self, condition: str, name: str) -> None:
        if self._db is not None:
            with self._db.conn:
                self._db.execute(f"DELETE FROM items WHERE {condition}", [name])
            shrink(self._db)

    def _opened(self) -> sqlite3.Connection:
        if self._db is None:
            self._db = open_or_replace(self._directory, LISTS, "SELECT count(record) >= 0 FROM items")
        connection: sqlite3.Connection = self._db.conn
        return connection
