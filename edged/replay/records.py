"""The provider's view of a live edge, from the edge's own records."""

from pathlib import Path

import numpy as np

from edged.replay.provider import ProviderView, Sums
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata
from edged.store.reader import read_state

# A retry sends the same members again and is the same miss, so it is not a second thing to guess.
_MEMBERS = """
    SELECT batch, time, slot, real
    FROM (SELECT id AS batch, time FROM batches WHERE cover != 'repeat' ORDER BY id DESC LIMIT ?)
    JOIN members USING (batch) JOIN videos ON videos.id = members.video
    ORDER BY batch, position
"""


def recorded_view(state_dir: Path, last: int | None = None) -> ProviderView:
    """The `last` batches, or all. The real provider also sees other edges' fetches, which no edge has."""
    with read_state(state_dir) as state:
        members = np.array(state.execute(_MEMBERS, [last or -1]).fetchall(), np.float64).reshape(-1, 4)
        rows = state.execute("SELECT id, series, episode, released FROM videos ORDER BY slot").fetchall()
        windows = state.execute("SELECT start, end, counts FROM sums ORDER BY start").fetchall()
    entries = [Entry(video, series=series, episode=episode, released=time) for video, series, episode, time in rows]
    ids = [entry.id for entry in entries]
    _, starts, sizes = np.unique(members[:, 0], return_index=True, return_counts=True)
    return ProviderView(
        times=np.maximum.accumulate(members[starts, 1]),  # the clock may have stepped back
        edges=np.zeros(len(starts), np.int64),
        sizes=sizes,
        videos=members[:, 2].astype(np.int32),
        real=members[:, 3] > 0,
        sums=[Sums(start, end, np.frombuffer(counts, "<f4")) for start, end, counts in windows],
        metadata=make_metadata(entries, ids),
        video_ids=ids,
        edge_ids=[""],
    )
