"""How often the times of early batches give away a show that a player goes through with no pause. All is synthetic.

Shows have episodes of 20 to 55 minutes, each within a few percent of its show's usual length. The rule keeps the
members' shows under which every batch left at a moment that the edge could have drawn. A blind guess gets 20%.
"""

import random
from collections.abc import Iterator

import click

from edged.core.metadata import CatalogMetadata
from edged.core.next_episode import delay_range
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY, Settings
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata

SHOWS, EPISODES, WATCHED = 200, 12, 10  # the last is shows at each edge
SITTINGS = (2, 3, 4, 6, 10)  # episodes

Sent = list[tuple[float, list[int]]]  # each batch's time and members


def sittings(seed: int) -> Iterator[tuple[CatalogMetadata, int, Sent]]:
    """For each watched show: its first episode, and the batches. The first is a miss, and the others are early."""
    rng = random.Random(seed)
    entries = [
        Entry(f"{show}-{episode}", series=str(show), episode=episode, duration=usual * rng.lognormvariate(0, 0.08))
        for show, usual in enumerate([rng.uniform(1200, 3300) for _ in range(SHOWS)])
        for episode in range(EPISODES)
    ]
    metadata = make_metadata(entries, [entry.id for entry in entries])
    edge = build_edge(Settings(), metadata, 10, RandomGenerator(seed), in_bytes=False)
    edge.set_counts(metadata.listed.nonzero()[0], metadata.listed * 100, 0)
    for day, show in enumerate(rng.sample(range(SHOWS), WATCHED)):
        first, now = show * EPISODES, float(day * DAY)
        sent: Sent = [(now, batch.members)] if (batch := edge.request(first, now)) else []
        for episode in range(first, first + max(SITTINGS)):
            if (plan := edge.plan_next(episode, now)) and (early := edge.draw_next(plan, now + plan.delay)):
                sent.append((now + plan.delay, early.batch.members))
            now += metadata.seconds(episode)
        yield metadata, first, sent


def could_be_real(metadata: CatalogMetadata, episode: int, sent: Sent) -> bool:
    start, members = sent[0]
    for time, following in sent[1:]:
        earliest, latest = delay_range(metadata, members)
        if episode not in members or not earliest <= time - start <= latest:
            return False
        start, episode, members = start + metadata.seconds(episode), metadata.next_episode.item(episode), following
    return True


def chance_of_naming(metadata: CatalogMetadata, real: int, sent: Sent) -> float:
    suspects = [member for member in sent[0][1] if could_be_real(metadata, member, sent)]
    return (real in suspects) / max(len(suspects), 1)


@click.command(help=__doc__)
@click.option("--edges", default=40, show_default=True)
def main(edges: int) -> None:
    watched = [each for seed in range(edges) for each in sittings(seed)]
    click.echo("episodes in a row  shows named")
    for episodes in SITTINGS:
        chances = [chance_of_naming(metadata, real, sent[: episodes + 1]) for metadata, real, sent in watched]
        click.echo(f"{episodes:17} {sum(chances) / len(chances):12.0%}")


if __name__ == "__main__":
    main()
