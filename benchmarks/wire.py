"""The wire audit: can the origin tell a batch's real video from how the members are fetched?

Synthetic videos of differing sizes, half of them files and half HLS. Viewers pick a video at random, and watch to the
end, leave early, pause or seek. The control is a naive fetcher, which relays the player and adds decoys on the side.
"""

import asyncio

import click

from tests.rigs.wire_audit import audit, edged_fetcher, naive_fetcher


@click.command(help=__doc__)
@click.option("--batches", default=300, show_default=True)
@click.option("--edges", default=6, show_default=True, help="How many run side by side.")
def main(batches: int, edges: int) -> None:
    ours, naive = (asyncio.run(audit(opener, batches, edges, 0.95)) for opener in (edged_fetcher, naive_fetcher))
    columns = [*ours, *naive]
    print(f"{'Guesser':46}{'edged':>7}{'seeks':>8}{'naive':>8}{'seeks':>8}")
    for guesser in ours.every_viewer.rates:
        print(f"{guesser:46}", *(f"{v.rates[guesser]:6.1%}{'*' if guesser in v.caught_by else ' '}" for v in columns))
    print(f"{'Chance':46}", *(f"{v.chance:6.1%} " for v in columns))
    print(f"{'* is above the 95% bound for the best guesser':46}", *(f"{v.chance + v.margin:6.1%} " for v in columns))
    print(f"{'Batches in which a member jumped':46}", *(f"{v.share_with_jumps:6.1%} " for v in columns))


if __name__ == "__main__":
    main()
