"""A synthetic trace of short-lived videos, dense in time, with places that differ and viewers who replay.

Run as `python -m benchmarks.traces OUT.csv`. Every figure taken on it is synthetic.
"""

from pathlib import Path

import click

from tests.rigs.traces import bursty, write_trace


@click.command(help=__doc__)
@click.argument("out", type=click.Path(path_type=Path))
@click.option("--requests", default=200_000)
@click.option("--videos", default=12_000)
@click.option("--edges", default=7)
@click.option("--days", default=14.0)
@click.option("--life-hours", default=12.0)
@click.option("--seed", default=1)
def main(out: Path, requests: int, videos: int, edges: int, days: float, life_hours: float, seed: int) -> None:
    write_trace(bursty(requests, videos, edges, days, life_hours, seed), out)


if __name__ == "__main__":
    main()
