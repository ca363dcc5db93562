"""How often the end of the batches gives away a show that was watched to its finale. The catalogs are synthetic.

One rule picks the member that is a finale in the last batch. The other knows that companions run on, and picks the
show whose finale came last before that batch, or in it if none did. A blind guess gets 20%.
"""

import random
from collections.abc import Iterator

import click

from edged.core.edge import EdgeCore
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY, Settings
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata

SECONDS, WATCHED = 1500, 10  # of an episode; shows at each edge


def binge(edge: EdgeCore, episodes: list[int], now: float) -> Iterator[list[int]]:
    """The members of each batch."""
    for episode in episodes:
        if batch := edge.request(episode, now):
            yield batch.members
        plan = edge.plan_next(episode, now)
        while plan and (early := edge.draw_next(plan, now + plan.delay)):
            yield early.batch.members
            edge.admit([(early.batch.real, 1)] * early.is_wanted, now)
            plan = early.then
        edge.cache.remove(episode)
        now += SECONDS


def guesses(shows: int, seed: int) -> Iterator[tuple[float, float]]:
    """For each watched show, the chance that each rule names it."""
    rng = random.Random(seed)
    entries = [
        Entry(f"{show}-{episode}", series=str(show), episode=episode, duration=SECONDS, views=1)
        for show in range(shows)
        for episode in range(rng.randint(4, 24))
    ]
    metadata = make_metadata(entries, [entry.id for entry in entries])
    edge = build_edge(Settings(), metadata, 10, RandomGenerator(seed), in_bytes=False)
    edge.set_counts(metadata.listed.nonzero()[0], metadata.listed * 100, 0)
    for day, show in enumerate(rng.sample(range(shows), WATCHED)):
        batches = list(binge(edge, (metadata.series == show).nonzero()[0].tolist(), day * DAY))
        finales = [[metadata.series[each] for each in batch if metadata.next_episode[each] < 0] for batch in batches]
        everyone = metadata.series[batches[-1]].tolist()
        in_last = finales[-1] or everyone
        is_all = 2 * len(finales[-1]) > len(everyone)
        before = in_last if is_all else next(filter(None, reversed(finales[:-1])), in_last)
        yield in_last.count(show) / len(in_last), before.count(show) / len(before)


@click.command(help=__doc__)
@click.option("--edges", default=20, show_default=True)
def main(edges: int) -> None:
    click.echo("shows in the catalog  finale of the last batch  last finale before it")
    for shows in (50, 500):
        last, before = zip(*(each for seed in range(edges) for each in guesses(shows, seed)), strict=True)
        click.echo(f"{shows:20} {sum(last) / len(last):25.0%} {sum(before) / len(before):22.0%}")


if __name__ == "__main__":
    main()
