"""How a wish names a video: by a digest of its id and title, and never by an address."""

import asyncio
import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edged.circle.wishes import TAG_BYTES
from edged.live.catalog import LiveCatalog
from edged.sources.entry import Entry

_ID_BYTES = 6


def tag_of(entry: Entry) -> bytes:
    """The title counts because two catalog files may each have a video "1"."""
    return _digest(entry.id, _ID_BYTES) + _digest(entry.title, TAG_BYTES - _ID_BYTES)


class TagIndex:
    def __init__(self, catalog: LiveCatalog) -> None:
        self._catalog = catalog
        self._numbers = np.empty(0, np.int64)  # of the ids' digests, by slot

    @property
    def is_ready(self) -> bool:
        return 0 < len(self._numbers) == len(self._catalog.index.ids)

    async def update(self) -> None:
        """Take in the catalog's new videos off the event loop."""
        known = len(self._numbers)
        if new := self._catalog.index.ids[known:]:
            self._numbers = np.concatenate([self._numbers[:known], await asyncio.to_thread(_numbers, new)])

    def entry(self, tag: bytes) -> Entry | None:
        ids = self._catalog.index.ids
        slots = np.flatnonzero(self._numbers == int.from_bytes(tag[:_ID_BYTES]))
        entries = filter(None, map(self._catalog.entry, sorted(ids[slot] for slot in slots)))
        return next((entry for entry in entries if tag_of(entry) == tag), None)


def _numbers(ids: Sequence[str]) -> NDArray[np.int64]:
    return np.fromiter((int.from_bytes(_digest(video, _ID_BYTES)) for video in ids), np.int64, len(ids))


def _digest(text: str, size: int) -> bytes:
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()[:size]
