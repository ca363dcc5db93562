"""The pages of the household's lists, and what other pages show of them."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from edged.lists.following import FollowTerms
from edged.lists.history import is_unfinished
from edged.store.lists import FollowKind
from edged.web import wording
from edged.web.cards import link
from edged.web.visit import SHELF_SIZE, Filled, Visit


class FollowOffer(NamedTuple):
    kind: FollowKind
    name: str
    link: str
    is_followed: bool
    terms: FollowTerms | None  # None if the catalog has no such name any more


async def later_page(visit: Visit) -> Filled:
    later = visit.lists.later
    standings = later.standings.all()
    rows = [row for each in standings if (row := visit.index.row_of(each.video)) is not None]
    cards = {card.video.id: card for card in await visit.cards.videos(rows)}
    return "later", {"standings": standings, "cards": cards, "size": later.size(), "room": later.room()}


async def following_page(visit: Visit) -> Filled:
    following = visit.lists.following
    return "following", {
        "offers": [follow_offer(visit, each.kind, each.name) for each in following.items.values()],
        "cards": await visit.cards.videos(visit.followed()[: 2 * SHELF_SIZE].tolist()),
    }


def follow_offer(visit: Visit, kind: FollowKind, name: str) -> FollowOffer:
    following, videos = visit.lists.following, visit.index.slots_in(kind, name)
    address = link("/show", name=name) if kind == "show" else link("/", channel=name)
    terms = following.terms(kind, name, videos) if len(videos) else None
    return FollowOffer(kind, name, address, following.has(kind, name), terms)


def home_positions(visit: Visit, variables: dict[str, Any]) -> list[dict[str, object]] | None:
    """The part of the home's history that this page uses, as positions.js keeps a browser's: the latest first."""
    if not (history := visit.lists.history):
        return None
    index, latest = visit.index, history.latest_first()
    rows = (row for video in latest if is_unfinished(history.items[video]) for row in _shown_row(visit, video))
    described = list(itertools.islice(rows, SHELF_SIZE)) if variables.get("is_front") else []
    if show := variables.get("show"):
        episodes = np.flatnonzero(index.among(latest) & index.shows.has_name(show.name)).tolist()
        described += sorted(episodes, key=lambda row: history.items[index.catalog[row].id].saved)[-1:]
    details = {index.catalog[row].id: _details(visit, row) for row in described}
    return [
        {"id": video, "time": history.items[video].time, "duration": history.items[video].duration}
        | details.get(video, {})
        for video in latest
        if video in details or video in visit.cards.made
    ]


def _shown_row(visit: Visit, video: str) -> list[int]:
    row = visit.index.row_of(video)
    return [row] if row is not None and visit.unhidden[row] else []


def _details(visit: Visit, row: int) -> dict[str, object]:
    video, later = visit.index.video(row), visit.index.episodes_after(row)
    return {
        "title": video.title,
        "show": video.show,
        "marker": video.marker,
        "channel": video.channel,
        "picture": video.thumbnail,
        "hue": f"hue-{wording.hue(video.show or video.title)}",
        "next": visit.index.catalog[later.item(0)].id if len(later) else None,
    }
