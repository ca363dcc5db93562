"""From entries to the arrays that the core decides by."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

from edged.core.metadata import CatalogMetadata
from edged.sources.entry import Entry


def make_metadata(entries: Iterable[Entry], ids: Sequence[str], *, all_listed: bool = False) -> CatalogMetadata:
    """What the core needs to know, for the videos `ids` in slot order. One without an entry is not listed.

    Replay passes `all_listed`: each video of a trace exists, whether or not its catalog describes it.
    """
    slots = {video: slot for slot, video in enumerate(ids)}
    metadata = CatalogMetadata.plain(len(ids))
    metadata.listed[:] = all_listed
    episodes = []
    for entry in entries:
        slot = slots.get(entry.id, -1)
        if slot >= 0:
            metadata.listed[slot] = True
            metadata.released[slot] = -math.inf if entry.released is None else entry.released
        if entry.series and entry.episode is not None:
            episodes.append((entry.series, entry.episode, entry.id, slot))
    following = -1
    for later, (series, episode, _, slot) in pairwise(sorted(episodes, reverse=True)):
        if later[:2] != (series, episode):  # two cuts of one episode lead to the same next one
            following = later[3] if later[0] == series else -1
        if slot >= 0:
            metadata.next_episode[slot] = following
    return metadata
