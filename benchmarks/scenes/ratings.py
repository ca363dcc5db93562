"""Scenes from MovieTweetings, in which a rating counts as a view."""

import random
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import click

from benchmarks.scenes.scene import Scene, SceneView

UNTIL = 1_383_782_400  # 2013-11-07: the file only grows, so a later copy is cut to the days that the figures are from
PERSONS, REGULAR = 100, 60  # edges, and the ratings that one of their persons has at least
ACCESS_POINTS, USERS_EACH = 4, 800


def rating_scenes(folder: Path, seed: int) -> dict[str, Scene]:
    views = []
    for place, (user, film, _, time) in _records(folder / "ratings.dat", 4):
        if not time.isdecimal():
            raise click.ClickException(f"{place}: the time is not in Unix seconds")
        if int(time) < UNTIL:
            views.append(SceneView(int(time), f"u{user}", f"tt{film}"))
    genres = {f"tt{film}": listed.partition("|")[0] for _, (film, _, listed) in _records(folder / "movies.dat", 3)}
    catalog = [{"video": video, "category": genres.get(video, "")} for video in sorted({view.video for view in views})]
    ratings, rng = Counter(view.user for view in views), random.Random(seed)
    users = rng.sample(sorted(ratings), len(ratings))
    persons = [user for user in users if ratings[user] >= REGULAR][:PERSONS]
    if not persons:
        raise click.ClickException(f"nobody in {folder / 'ratings.dat'} has {REGULAR} ratings before November 2013")
    sharing = users[: min(ACCESS_POINTS * USERS_EACH, len(users) // 2)]
    return {
        "person": Scene(catalog, views, {user: user for user in persons}),
        "shared": Scene(catalog, views, {user: f"e{place % ACCESS_POINTS}" for place, user in enumerate(sharing)}),
    }


def _records(path: Path, width: int) -> Iterator[tuple[str, list[str]]]:
    """Where each line is, and its fields."""
    try:
        text = path.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise click.ClickException(f"cannot read {path}: {error.strerror}") from None
    for number, line in enumerate(text.split("\n"), 1):
        if len(fields := line.strip().split("::")) == width:
            yield f"{path}, line {number}", fields
        elif line.strip():
            raise click.ClickException(f"{path}, line {number}: expected {width} fields with :: between them")
