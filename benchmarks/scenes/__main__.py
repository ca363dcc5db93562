"""Writes each scene into a folder of its own under OUT: catalog.csv, trace.csv and audience.csv.

`homes` is synthetic. `person` and `shared` need MovieTweetings, from github.com/sidooms/MovieTweetings.
"""

from pathlib import Path

import click

from benchmarks.scenes.homes import homes_scene
from benchmarks.scenes.ratings import rating_scenes

_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command(help=__doc__)
@click.argument("out", type=_FOLDER)
@click.option("--movietweetings", type=_FOLDER, help="The folder with ratings.dat and movies.dat.")
@click.option("--seed", default=1, show_default=True)
@click.option("--days", type=click.IntRange(1), default=60, show_default=True, help="Of the homes.")
def main(out: Path, movietweetings: Path | None, seed: int, days: int) -> None:
    scenes = rating_scenes(movietweetings, seed) if movietweetings else {}
    for name, scene in (scenes | {"homes": homes_scene(seed, days)}).items():
        scene.write(out / name)
        inside = sum(view.user in scene.edge_of for view in scene.views)
        sizes = f"{len(scene.catalog):,} videos, {inside:,} views at {len(set(scene.edge_of.values()))} edges"
        click.echo(f"{out / name}: {sizes}, {len(scene.views) - inside:,} by the audience")


if __name__ == "__main__":
    main()
