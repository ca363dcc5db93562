"""A synthetic trace of short-lived videos."""

import csv
from pathlib import Path

import numpy as np

from edged.replay.readers.trace import Trace

START = 1_767_225_600


def bursty(
    requests: int = 200_000,
    videos: int = 12_000,
    edges: int = 7,
    days: float = 14,
    life_hours: float = 12,
    seed: int = 1,
) -> Trace:
    """Each video appears without notice and fades within about `life_hours`; a fifth stay for good."""
    rng, span = np.random.default_rng(seed), days * 86400
    appeal = rng.lognormal(0, 2, videos)
    video = rng.choice(videos, requests, p=appeal / appeal.sum())
    life = life_hours * 3600 * rng.lognormal(0, 1, videos)
    faded = rng.uniform(0, span, videos)[video] + rng.pareto(1.5, requests) * life[video] / 2
    time = np.where((rng.random(videos) < 0.2)[video], rng.uniform(0, span, requests), faded % span)
    edge = np.where(
        rng.random(requests) < 0.3, rng.integers(edges, size=videos)[video], rng.integers(edges, size=requests)
    )
    user = edge + edges * rng.integers(50, size=requests)
    again = np.flatnonzero(rng.random(requests) < 0.15)
    first = rng.integers(requests, size=len(again))
    video[again], edge[again], user[again] = video[first], edge[first], user[first]
    time[again] = (time[first] + rng.lognormal(5.5, 2, len(again))) % span
    order = np.argsort(time, kind="stable")
    (videos_at, video_ids), (users_at, user_ids), (edges_at, edge_ids) = (
        _labelled(prefix, codes[order]) for prefix, codes in (("v", video), ("u", user), ("e", edge))
    )
    return Trace(START + time[order].round(), videos_at, users_at, edges_at, video_ids, user_ids, edge_ids)


def _labelled(prefix: str, codes: np.typing.NDArray[np.int64]) -> tuple[np.typing.NDArray[np.int32], list[str]]:
    used, places = np.unique(codes, return_inverse=True)
    return places.astype(np.int32), [f"{prefix}{code:06}" for code in used.tolist()]


def write_trace(trace: Trace, path: Path) -> None:
    with path.open("w", newline="") as out:
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(("time", "edge", "user", "video"))
        for time, edge, user, video in zip(trace.times, trace.edges, trace.users, trace.videos, strict=True):
            writer.writerow((int(time), trace.edge_ids[edge], trace.user_ids[user], trace.video_ids[video]))
