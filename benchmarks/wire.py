"""The wire audit: can the origin tell a batch's real video from how the members are fetched?

Synthetic videos, half of them files and half HLS, with bytes scaled down 64 times and the clock as it is. Batches of
clips commit at once. Those of films, which have unlike lengths and bitrates, go on trial, and their viewers sample,
leave, resume and seek; one kind is a known player that buffers a number of bytes. The controls are a naive
fetcher, which relays the player and adds decoys on the side, and unknown programs whose reading depends on their
video.
"""

import asyncio

import click

from tests.rigs.wire_audit import edged_fetcher, naive_fetcher, observe
from tests.rigs.wire_guessers import WireVerdict, judge
from tests.rigs.wire_viewers import CLIP_HABITS, FILM_HABITS, PLAYER_HABIT, TELLING_HABITS, clips, films

CONFIDENCE = 0.95


async def audit(batches: int, edges: int) -> dict[str, WireVerdict]:
    short, long = clips(), films(longest=600, piece_seconds=(3, 12), watch_seconds=25)
    of_clips = await observe(edged_fetcher, short, CLIP_HABITS, batches, 6)
    of_films = await observe(edged_fetcher, long, FILM_HABITS, 2 * batches, edges)
    telling = await observe(edged_fetcher, long, TELLING_HABITS, batches, edges)
    columns = {
        "clips": (of_clips, short),
        "seeks": ([batch for batch in of_clips if batch.habit == "seeks"], short),
        "films": (of_films, long),
        "samples": ([batch for batch in of_films if "samples" in batch.habit], long),
        "resumes": ([batch for batch in of_films if "resumes" in batch.habit], long),
        "stays": ([batch for batch in of_films if batch.habit in ("to the end", "leaves later")], long),
        "player": (await observe(edged_fetcher, long, [PLAYER_HABIT], batches // 2, 2 * edges), long),
        "bytes": ([batch for batch in telling if batch.habit == TELLING_HABITS[0]], long),
        "fifth": ([batch for batch in telling if batch.habit == TELLING_HABITS[1]], long),
        "naive": (await observe(naive_fetcher, short, CLIP_HABITS, batches, 6), short),
    }
    return {name: judge(observed, scene, CONFIDENCE) for name, (observed, scene) in columns.items()}


@click.command(help=__doc__)
@click.option("--batches", default=200, show_default=True, help="Of clips and of each control; twice as many of films.")
@click.option("--edges", default=25, show_default=True, help="How many play films side by side.")
def main(batches: int, edges: int) -> None:
    verdicts = asyncio.run(audit(batches, edges))
    columns = verdicts.values()
    print(f"{'Guesser':50}", *(f"{name:>7}" for name in verdicts))
    for guesser in verdicts["clips"].rates:
        print(f"{guesser:50}", *(f"{v.rates[guesser]:6.1%}{'*' if guesser in v.caught_by else ' '}" for v in columns))
    for label, figures in (
        ("The best guesser", [max(v.rates.values()) for v in columns]),
        ("Chance", [v.chance for v in columns]),
        ("* is above the 95% bound for the best guesser", [v.chance + v.margin for v in columns]),
        ("Batches in which a member jumped", [v.share_with_jumps for v in columns]),
        ("Batches that stopped on trial", [v.share_stopped for v in columns]),
    ):
        print(f"{label:50}", *(f"{figure:6.1%} " for figure in figures))


if __name__ == "__main__":
    main()
