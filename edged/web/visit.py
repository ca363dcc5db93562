"""What a page is made from."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from aiohttp import web

from edged.core.arrays import Bools
from edged.lists.household import HouseholdLists
from edged.web.cards import Cards
from edged.web.facet import Rows
from edged.web.index import LibraryIndex
from edged.web.selection import Selection

SHELF_SIZE = 10  # cards on a shelf of the front page

Filled = tuple[str, dict[str, Any]]  # a template's name, and its variables


@dataclass(frozen=True)
class Visit:
    request: web.Request
    index: LibraryIndex
    selection: Selection
    cards: Cards
    cached: Collection[str] | None  # None unless the household may see it
    lists: HouseholdLists
    is_spent: bool  # the day's allowance, so that only cached videos play

    @cached_property
    def unhidden(self) -> Bools:
        """Whether each row is outside the hidden channels."""
        return ~self.index.channels.has_any_name(self.lists.hidden)

    async def order(self, *sorts: str) -> Rows:
        order = await self.index.order(*sorts)
        return order[self.unhidden[order]] if self.lists.hidden else order

    def followed(self) -> Rows:
        """The videos of the followed channels and shows, the newest first."""
        follows, rows = self.lists.following.items.values(), np.zeros(len(self.index), np.bool_)
        for kind in {follow.kind for follow in follows}:
            rows |= self.index.facets[kind].has_any_name(each.name for each in follows if each.kind == kind)
        return self.index.newest_of(rows & self.unhidden)
