"""The order in which thumbnails are fetched, and in which they claim the space for them."""

import asyncio
import math
from array import array
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edged.slices import in_slices
from edged.sources.entry import Entry
from edged.store.thumbnails import key_of


async def wanted(catalog: Iterable[Entry]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each thumbnail once: its key, and the position in the catalog of a video that has it.

    The newest and the most viewed take turns, as they lead the front page. Nothing but the catalog goes into this.
    """
    positions, keys, released, views = array("q"), array("q"), array("d"), array("d")
    async for position, entry in in_slices(enumerate(catalog)):
        if entry.thumbnail:
            positions.append(position)
            keys.append(key_of(entry.thumbnail))
            released.append(-math.inf if entry.released is None else entry.released)
            views.append(-math.inf if entry.views is None else entry.views)

    def arrange() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        orders = [np.argsort(-np.array(fact), kind="stable") for fact in (released, views) if np.isfinite(fact).any()]
        turns = np.column_stack(orders or [np.arange(len(keys))]).ravel()
        firsts = turns[np.sort(np.unique(np.array(keys)[turns], return_index=True)[1])]
        return np.array(keys)[firsts], np.array(positions)[firsts]

    return await asyncio.to_thread(arrange)
