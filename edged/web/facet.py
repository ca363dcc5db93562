"""A way to group videos, such as by channel."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edged.slices import in_slices
from edged.web.search import SearchText, order_of_names
from edged.web.video import shortened

UNKNOWN = -1

Rows = NDArray[np.int32]


class Facet:
    """Each name has a code, and each row the code of its group. Groups of one name are one, also across sources."""

    def __init__(self) -> None:
        self.code_of: dict[str, int] = {}
        self.names: list[str] = []
        self.text = SearchText()  # a line for each code
        self.codes = np.zeros(0, np.int32)
        self._by_name: Rows | None = None

    @classmethod
    async def build(cls, names: Sequence[str], numbers: NDArray[np.int32]) -> "Facet":
        """`numbers` has for each row a position in `names`, or -1. A name that no row has is left out."""
        facet, codes = cls(), np.full(len(names) + 1, UNKNOWN, np.int32)
        async for number in in_slices(np.flatnonzero(np.bincount(numbers + 1)[1:]).tolist()):
            name = shortened(names[number])
            if name and name not in facet.code_of:
                facet.code_of[name] = len(facet.names)
                facet.names.append(name)
                facet.text.add(name)
            codes[number] = facet.code_of.get(name, UNKNOWN)
        facet.codes = codes[numbers]
        return facet

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        return np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:]

    def name_at(self, row: int) -> str:
        code: int = self.codes.item(row)
        return "" if code == UNKNOWN else self.names[code]

    def has_name(self, name: str) -> NDArray[np.bool_]:
        """Whether each row is in the group."""
        is_named: NDArray[np.bool_] = self.codes == self.code_of.get(name, len(self.names))
        return is_named

    def has_any_name(self, names: Iterable[str]) -> NDArray[np.bool_]:
        return np.isin(self.codes, [self.code_of[name] for name in names if name in self.code_of])

    async def by_name(self) -> Rows:
        if self._by_name is None:
            self._by_name = await order_of_names(self.names)
        return self._by_name

    def in_order_of(self, rows: Rows) -> Rows:
        """The codes, each where its first video comes among `rows`, which must be all of them."""
        first = np.full(len(self.names) + 1, len(rows))  # the last is for videos in no group
        np.minimum.at(first, self.codes[rows], np.arange(len(rows)))
        return np.argsort(first[:-1], kind="stable").astype(np.int32)
