"""The catalog in the core's terms: every video that the edge has known, each in a slot that is its for good."""

import hashlib
from array import array
from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from edged.core.arrays import Ints
from edged.errors import UserError
from edged.sources.catalog import MAX_ENTRIES
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata

MAX_SLOTS = 2 * MAX_ENTRIES  # or a provider that renames its videos at each refresh could use up the memory
_DECODER = msgspec.msgpack.Decoder(Entry)


class Catalog:
    """Entries packed end to end, in a quarter of the memory that they take as objects.

    The view counts lie apart and are left out of the digest, so that a reading changes them in place.
    """

    def __init__(self, entries: Iterable[Entry]) -> None:
        packed, encoder = bytearray(), msgspec.msgpack.Encoder()
        self._bounds = array("I", [0])
        views = array("q")
        for entry in entries:
            views.append(-1 if entry.views is None else entry.views)
            encoder.encode_into(entry if entry.views is None else replace(entry, views=None), packed, -1)
            self._bounds.append(len(packed))
        self._packed = packed
        self.views = np.array(views, np.int64)  # by place; -1 where unknown
        self.readings = 0  # how often `views` has changed
        self.digest = hashlib.sha256(packed).hexdigest()

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __getitem__(self, place: int) -> Entry:
        entry = _DECODER.decode(self._packed[self._bounds[place] : self._bounds[place + 1]])
        views = self.views.item(place)
        return entry if views < 0 else replace(entry, views=views)

    def __iter__(self) -> Iterator[Entry]:
        return map(self.__getitem__, range(len(self)))


class CatalogIndex:
    """Only its view counts ever change, so any thread may read it."""

    def __init__(self, known: Sequence[str], catalog: Catalog, unlisted: Iterable[str] = ()) -> None:
        """`known` keep their slots. New videos follow in order of id, whatever the catalog's own order."""
        listed = [entry.id for entry in catalog]
        self.catalog = catalog
        self.ids = [*known, *sorted({*listed, *unlisted}.difference(known))]  # by slot
        if len(self.ids) > MAX_SLOTS:
            raise UserError(f"with this catalog the edge would have known over the limit of {MAX_SLOTS:,} videos")
        self.slots = {video: slot for slot, video in enumerate(self.ids)}
        self._places = np.full(len(self.ids), -1, np.int32)
        self._places[[self.slots[video] for video in listed]] = np.arange(len(listed))
        del listed
        self.metadata = make_metadata(catalog, self.ids)

    def set_views(self, slots: Ints, views: Ints) -> None:
        places = self._places[slots]
        self.catalog.views[places[places >= 0]] = views[places >= 0]
        self.catalog.readings += 1

    def entry(self, video: str) -> Entry | None:
        """None unless the video is in the catalog now."""
        slot = self.slots.get(video)
        place = -1 if slot is None else self._places.item(slot)
        return self.catalog[place] if place >= 0 else None
