"""The time that the core takes over one miss, from the request to the cache's answer, without I/O.

One edge with a 1% cache gets synthetic Zipf requests, and trains on its own log between stretches of them. With
`counts`, it also reads view counts then, and the catalog has channels and durations.
"""

import time

import click
import numpy as np

from edged.core.metadata import CatalogMetadata
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import Settings

SIZES = (10_373, 100_000)
STRETCH, STRETCHES = 2500, 8
GAP = 60.0  # seconds between requests


def miss_seconds(policy: str, videos: int, *, counts: bool = False) -> list[float]:
    rng = np.random.default_rng(0)
    metadata = CatalogMetadata.plain(videos)
    episodes = np.flatnonzero(rng.random(videos - 1) < 0.6)
    metadata.next_episode[episodes] = episodes + 1
    metadata.released[:] = -rng.uniform(0, 1e7, videos)
    if counts:
        metadata.channel[:], metadata.duration[:] = np.arange(videos) // 20, rng.lognormal(6.5, 0.8, videos)
    popularity = rng.permutation(1 / np.arange(1, videos + 1) ** 0.8)
    edge, now, seconds = build_edge(Settings(policy), metadata, videos // 100, RandomGenerator()), 0.0, []
    totals = np.zeros(videos, np.int64)
    for _ in range(STRETCHES):
        if counts:
            totals += rng.multinomial(100 * STRETCH, popularity / popularity.sum())
            edge.set_counts(np.arange(videos), totals, now)
        for video in rng.choice(videos, STRETCH, p=popularity / popularity.sum()).tolist():
            now += GAP
            start = time.perf_counter()
            if batch := edge.request(video, now):
                edge.admit([(member, 1) for member in batch.members], now)
                seconds.append(time.perf_counter() - start)
        if edge.learner and edge.model:
            edge.adopt(edge.learner.alone(edge.model, edge.close_window(now, STRETCH * GAP)))
    return seconds[len(seconds) // 4 :]  # once the cache is full


@click.command(help=__doc__)
def main() -> None:
    click.echo("policy      videos  median ms  99th ms  to lru  to the smallest catalog")
    medians: dict[tuple[str, int], float] = {}
    for policy in ("lru", "ppvf", "ppvf-plus", "counts"):
        for videos in SIZES:
            seconds = (
                miss_seconds("ppvf-plus", videos, counts=True) if policy == "counts" else miss_seconds(policy, videos)
            )
            median, slow = np.percentile(seconds, (50, 99)) * 1000
            medians[policy, videos] = median
            ratios = f"{median / medians['lru', videos]:7.1f} {median / medians[policy, SIZES[0]]:7.2f}"
            click.echo(f"{policy:10} {videos:7,} {median:10.3f} {slow:8.3f} {ratios}")


if __name__ == "__main__":
    main()
