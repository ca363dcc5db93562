"""Where a member's bytes go, as a state machine without I/O. docs/reference/streaming.md has the same table.

Storage never decides what is fetched: a member whose bytes are discarded makes the same requests as one that is cached.
"""

from enum import Enum, auto


class Storage(Enum):
    WAITING = auto()  # in memory, until its size can be estimated
    DRAFT = auto()  # in a file outside the cache
    RESERVED = auto()  # in a draft, with room kept for it in the cache
    CACHED = auto()
    SPOOLED = auto()  # in a draft that the cache has declined
    TAIL = auto()  # the latest bytes are in memory, for a player that keeps up
    DISCARDED = auto()


class StorageEvent(Enum):
    OPENED = auto()  # it has been given a draft
    NO_ROOM = auto()  # the disk is full or failing
    ACCEPTED = auto()  # by the cache
    DECLINED = auto()
    WITHDRAWN = auto()  # its fetch has failed, or another batch needs the video's room
    STORED = auto()  # it is whole and durable
    UNNEEDED = auto()  # nobody watches it


STORAGE_TRANSITIONS = {
    (Storage.WAITING, StorageEvent.OPENED): Storage.DRAFT,
    (Storage.WAITING, StorageEvent.NO_ROOM): Storage.TAIL,
    (Storage.WAITING, StorageEvent.DECLINED): Storage.DISCARDED,
    (Storage.DRAFT, StorageEvent.ACCEPTED): Storage.RESERVED,
    (Storage.DRAFT, StorageEvent.DECLINED): Storage.SPOOLED,
    (Storage.DRAFT, StorageEvent.NO_ROOM): Storage.TAIL,
    (Storage.RESERVED, StorageEvent.STORED): Storage.CACHED,
    (Storage.RESERVED, StorageEvent.WITHDRAWN): Storage.DRAFT,
    (Storage.RESERVED, StorageEvent.DECLINED): Storage.SPOOLED,
    (Storage.RESERVED, StorageEvent.NO_ROOM): Storage.TAIL,
    (Storage.SPOOLED, StorageEvent.ACCEPTED): Storage.RESERVED,
    (Storage.SPOOLED, StorageEvent.UNNEEDED): Storage.DISCARDED,
    (Storage.SPOOLED, StorageEvent.NO_ROOM): Storage.TAIL,
    (Storage.TAIL, StorageEvent.UNNEEDED): Storage.DISCARDED,
}
IN_DRAFT = frozenset({Storage.DRAFT, Storage.RESERVED, Storage.SPOOLED})


def storage_after(storage: Storage, event: StorageEvent) -> Storage:
    """An event that the table does not list changes nothing."""
    return STORAGE_TRANSITIONS.get((storage, event), storage)
