"""The catalog in the core's terms: every video that the edge has known, each in a slot that is its for good."""

import hashlib
import zlib
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import msgspec
import numpy as np
from msgspec.structs import replace

from edged.core.arrays import Ints
from edged.errors import UserError
from edged.sources.catalogs.reader import MAX_ENTRIES
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata

MAX_SLOTS = 2 * MAX_ENTRIES  # or a provider that renames its videos at each refresh could use up the memory
BLOCK = 16  # entries that are compressed together
OPEN_BLOCKS = 64  # kept unpacked, for the videos that are being played
_ENTRY = msgspec.msgpack.Decoder(Entry)
_ENTRIES = msgspec.msgpack.Decoder(list[Entry])
_PARTS = msgspec.msgpack.Decoder(list[msgspec.Raw])


class Catalog:
    """Entries compressed in small blocks: a site's URLs repeat much, and a sync holds two catalogs at once.

    The view counts lie apart and are left out of the digest, so that a reading changes them in place.
    """

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._blocks: list[bytes] = []
        self._open: dict[int, list[msgspec.Raw]] = {}
        views, digest, remaining = array("q"), hashlib.sha256(), iter(entries)
        while block := list(islice(remaining, BLOCK)):
            views.extend(-1 if entry.views is None else entry.views for entry in block)
            packed = msgspec.msgpack.encode([one if one.views is None else replace(one, views=None) for one in block])
            digest.update(packed)
            self._blocks.append(zlib.compress(packed, 1, -zlib.MAX_WBITS))
        self.views = np.array(views, np.int64)  # by row; -1 where unknown
        self.readings = 0  # how often `views` has changed
        self.digest = digest.hexdigest()

    def __len__(self) -> int:
        return len(self.views)

    def __getitem__(self, row: int) -> Entry:
        number = row // BLOCK
        if (block := self._open.get(number)) is None:
            if len(self._open) >= OPEN_BLOCKS:
                self._open = {}  # any thread may be reading the old one
            block = self._open[number] = _PARTS.decode(self._unpack(number))
        return _with_views(_ENTRY.decode(block[row % BLOCK]), self.views.item(row))

    def __iter__(self) -> Iterator[Entry]:
        for number in range(len(self._blocks)):
            views = self.views[number * BLOCK : (number + 1) * BLOCK].tolist()
            yield from map(_with_views, _ENTRIES.decode(self._unpack(number)), views)

    def _unpack(self, number: int) -> bytes:
        return zlib.decompress(self._blocks[number], -zlib.MAX_WBITS)


def _with_views(entry: Entry, views: int) -> Entry:
    return entry if views < 0 else replace(entry, views=views)


class CatalogIndex:
    """Only its view counts ever change, so any thread may read it."""

    def __init__(self, known: Sequence[str], catalog: Catalog, unlisted: Iterable[str] = ()) -> None:
        """`known` keep their slots. New videos come next, in order of id, whatever the catalog's own order."""
        self.catalog = catalog
        self.slots = {video: slot for slot, video in enumerate(known)}
        rows, new = array("i", [-1]) * len(known), {video: -1 for video in unlisted if video not in self.slots}
        for row, entry in enumerate(catalog):
            if (slot := self.slots.get(entry.id)) is None:
                new[entry.id] = row
            else:
                rows[slot] = row
        if len(known) + len(new) > MAX_SLOTS:
            raise UserError(f"with this catalog the edge would have known over the limit of {MAX_SLOTS:,} videos")
        for video in sorted(new):
            self.slots[video] = len(rows)
            rows.append(new[video])
        del new
        self.ids = list(self.slots)  # by slot
        self._rows = np.array(rows, np.int32)
        self.metadata = make_metadata(catalog, self.slots)

    def set_views(self, slots: Ints, views: Ints) -> None:
        rows = self._rows[slots]
        self.catalog.views[rows[rows >= 0]] = views[rows >= 0]
        self.catalog.readings += 1

    def entry(self, video: str) -> Entry | None:
        """None unless the video is in the catalog now."""
        slot = self.slots.get(video)
        row = -1 if slot is None else self._rows.item(slot)
        return self.catalog[row] if row >= 0 else None
