"""The audit of a live edge, from the edge's own records."""

from pathlib import Path

import numpy as np

from edged.core.arrays import Floats
from edged.replay.audit.attack import audit
from edged.replay.audit.counts import published_counts
from edged.replay.audit.report import Report
from edged.replay.provider import ProviderView, Sums
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata
from edged.store.counts import read_readings
from edged.store.reader import read_state

# A retry sends the same members again and is the same miss, so it is not a second thing to guess.
# A circle's fetch has no decoys.
_MEMBERS = """
    SELECT batch, time, slot, real
    FROM (SELECT id AS batch, time FROM batches WHERE cover NOT IN ('repeat', 'circle') ORDER BY id DESC LIMIT ?)
    JOIN members USING (batch) JOIN videos ON videos.id = members.video
    ORDER BY batch, position
"""
_LACKED = ("what other edges fetched", "what this edge fetched ahead")
_FIELDS = (
    *("id", "url", "title", "size", "duration", "series", "episode", "released"),
    *("channel", "language", "category", "source"),
)


def audit_records(state_dir: Path, last: int | None = None, seed: int = 0) -> Report:
    """The `last` batches, or all, against attackers who have the view counts that the edge has stored."""
    with read_state(state_dir) as state:
        members = np.array(state.execute(_MEMBERS, [last or -1]).fetchall(), np.float64).reshape(-1, 4)
        rows = state.execute(f"SELECT {', '.join(_FIELDS)} FROM videos ORDER BY slot")
        entries = [Entry(**dict(zip(_FIELDS, row, strict=True))) for row in rows]
        windows = state.execute("SELECT start, end, counts FROM sums ORDER BY start").fetchall()
        counts = published_counts(read_readings(state), len(entries))
        since = members[:, 1].min(initial=np.inf) if len(np.unique(members[:, 0])) == last else -np.inf
        (views,) = state.execute("SELECT count(*) FROM requests WHERE time >= ?", [float(since)]).fetchone()
    view = _provider_view(
        members, entries, [Sums(start, end, np.frombuffer(sums, "<f4")) for start, end, sums in windows]
    )
    return audit(view, seed, views=views, counts=counts, entries=entries, lacked=_LACKED)


def _provider_view(members: Floats, entries: list[Entry], sums: list[Sums]) -> ProviderView:
    ids = [entry.id for entry in entries]
    _, starts, sizes = np.unique(members[:, 0], return_index=True, return_counts=True)
    return ProviderView(
        times=np.maximum.accumulate(members[starts, 1]),  # the clock may have stepped back
        edges=np.zeros(len(starts), np.int64),
        sizes=sizes,
        videos=members[:, 2].astype(np.int32),
        real=members[:, 3] > 0,
        sums=sums,
        metadata=make_metadata(entries, ids),
        video_ids=ids,
        edge_ids=[""],
    )
