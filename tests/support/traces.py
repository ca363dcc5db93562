"""Trace files for tests, and a plain view of what was read from them."""

import numpy as np

from edged.replay.readers.trace import TraceOptions, read_traces

NOON = 1704196800  # 2024-01-02 12:00 UTC


def read(folder, content, name="trace.csv", **options):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_traces([path], TraceOptions(**options))


def rows(trace):
    """Time, video, user and edge of each request."""
    columns = zip(trace.times.tolist(), trace.videos, trace.users, trace.edges, strict=True)
    return [(time, trace.video_ids[v], trace.user_ids[u], trace.edge_ids[e]) for time, v, u, e in columns]


def synthetic_csv(requests=900, videos=60, users=12, edges=3, days=9):
    """Made-up viewing in which a few videos are popular."""
    rng = np.random.default_rng(5)
    popularity = 1 / np.arange(1, videos + 1)
    columns = (
        np.sort(rng.integers(days * 86400, size=requests)) + 1_700_000_000,
        rng.choice(videos, requests, p=popularity / popularity.sum()),
        rng.integers(users, size=requests),
    )
    lines = (f"{time},v{video},u{user},e{user % edges}\n" for time, video, user in zip(*columns, strict=True))
    return "time,video,user,edge\n" + "".join(lines)
