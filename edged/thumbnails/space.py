"""Which thumbnails are kept within the owner's limit."""

import numpy as np
from numpy.typing import NDArray

from edged.store.thumbnails import ThumbnailRecord, ThumbnailStore

LEAST_BYTES = 4000  # that any counts for, failures too, so that the limit also bounds the number of requests


class ThumbnailSpace:
    """A thumbnail's *rank* is its position in the order of fetching. One can push out only those of a later rank."""

    def __init__(
        self, store: ThumbnailStore, records: dict[int, ThumbnailRecord], keys: NDArray[np.int64], limit: int
    ) -> None:
        self.records, self._store, self._limit = records, store, limit
        self.has_removed = False
        self._used = sum(record.size for record in records.values())
        stored = np.fromiter(records, np.int64, len(records))
        ranks = np.flatnonzero(np.isin(keys, stored))
        unlisted = np.setdiff1d(stored, keys[ranks], assume_unique=True)
        self._ranks = np.concatenate([ranks, np.full(len(unlisted), len(keys))])
        self._keys = np.concatenate([keys[ranks], unlisted])
        self._left = len(self._keys)  # the next to go is the last of these

    async def make_room(self, size: int, rank: int) -> bool:
        """Whether `size` more bytes now fit. Nothing is removed unless that makes them fit."""
        used, left = self._used, self._left
        while used + size > self._limit:
            if not left or self._ranks[left - 1] <= rank:
                return False
            left -= 1
            used -= self.records[self._keys.item(left)].size
        if leaving := self._keys[left : self._left].tolist():
            await self._store.remove(leaving)
            self.has_removed = True
        for key in leaving:
            del self.records[key]
        self._used, self._left = used, left
        return True

    async def add(self, key: int, rank: int, picture: bytes | None, retry: float | None) -> bool:
        """False if it does not fit."""
        record = ThumbnailRecord(max(len(picture or b""), LEAST_BYTES), retry)
        growth = record.size - (self.records[key].size if key in self.records else 0)
        if not await self.make_room(growth, rank):
            return False
        await self._store.add(key, record, picture)
        self._used += growth
        return True
