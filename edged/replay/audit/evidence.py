"""What the provider can work out about each member of a batch, with hindsight. Nothing here reads which was real.

In the names, `here` is the batch's own edge, `since` and `until` are distances in that edge's batches, and a number is
a reach: how far around the batch to count.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats, Ints
from edged.core.settings import DAY
from edged.replay.audit.audience_evidence import from_audience, from_sums
from edged.replay.audit.counts import PublishedCounts
from edged.replay.audit.members import NEVER, Columns, Members
from edged.replay.audit.pace import pace
from edged.replay.audit.timeline import Timeline

Evidence = dict[str, NDArray[np.float32]]

REACHES = (0.0003, 0.002, 0.012, 0.08)  # shares of all batches
NEIGHBOURS = (1, 3, 12, 60)  # batches of the same edge
_WAYS = (("since", -1), ("until", 1))
_MATCHED = ("fetches", "age", "duration", "audience", "audience_day")  # what cover may match its decoys on


def gather(members: Members, counts: PublishedCounts | None = None) -> Evidence:
    evidence: Evidence = {}
    for columns in _parts(members, counts):
        evidence |= {name: np.asarray(column, np.float32) for name, column in columns.items()}
    # Decoys that are drawn around the real video leave it in the middle.
    apart = {}
    for name in filter(evidence.__contains__, _MATCHED):
        scale = np.log1p(np.abs(evidence[name]))
        apart[f"{name}_apart"] = np.abs(scale - members.batch_mean(scale)).astype(np.float32)
    return evidence | apart | {"apart": np.square(list(apart.values())).sum(axis=0)}


def _parts(members: Members, counts: PublishedCounts | None) -> Iterator[Columns]:
    view = members.view
    anywhere = Timeline(members.all_videos, members.all_batches)
    here = Timeline(members.at_edge(members.all_videos, members.all_edges), members.turn_of[members.all_batches])
    yield {"position": members.rows - (view.sizes.cumsum() - view.sizes)[members.batches]}
    yield from _popularity(members, anywhere)
    yield from _repeats(members, here)
    yield from _episodes(members, here)
    yield from _finales(members, here)
    yield from _lengths(members)
    yield from pace(members, here)
    yield from _ahead(members)
    for name, groups in members.groups.items():
        yield from _group(members, name, groups)
    yield from from_sums(members, anywhere)
    yield from from_audience(members, counts)


def _popularity(members: Members, anywhere: Timeline) -> Iterator[Columns]:
    videos, now, last = members.videos, members.batches, len(members.view.sizes)
    before, after = anywhere.count(videos, now - last, now), anywhere.count(videos, now + 1, now + last)
    yield {"fetches_before": before, "fetches_after": after, "fetches": before + after}
    yield {"trend": (after + 1) / (before + 1) * (now + 1) / (last - now)}
    for share in REACHES:
        reach = int(share * last) + 1
        before, after = anywhere.count(videos, now - reach, now), anywhere.count(videos, now + 1, now + 1 + reach)
        yield {f"before_{share}": before, f"after_{share}": after, f"trend_{share}": (after + 1) / (before + 1)}
    for way, step in _WAYS:
        other = anywhere.nearest(videos, now, step)
        yield {f"{way}_anywhere": np.where(other < 0, NEVER, np.abs(members.all_batches[other] - now))}


def _repeats(members: Members, here: Timeline) -> Iterator[Columns]:
    keys, now, last = members.at_edge(members.videos), members.turns, len(members.view.sizes)
    before, after = here.count(keys, now - last, now), here.count(keys, now + 1, now + last)
    yield {"here_before": before, "here_after": after, "here": before + after}
    yield {"here_share": (before + after + 1) / np.bincount(members.all_videos)[members.videos]}
    for reach in NEIGHBOURS[2:]:
        yield {f"here_{reach}": here.count(keys, now - reach, now + reach + 1)}
    for way, step in _WAYS:
        other = here.nearest(keys, now, step)
        seconds = np.abs(members.view.times[members.all_batches[other]] - members.times)
        yield {f"{way}_here": members.turns_to(other), f"company_{way}_here": members.company(other)}
        yield {f"{way}_here_but_one": members.turns_to(here.nearest(keys, now, 2 * step))}
        yield {f"seconds_{way}_here": np.where(other < 0, NEVER, seconds)}


def _episodes(members: Members, here: Timeline) -> Iterator[Columns]:
    metadata = members.view.metadata
    for name, link, step in (("previous", metadata.previous_episode, -1), ("next", metadata.next_episode, 1)):
        neighbour, run = members.videos, np.zeros(len(members.videos))
        for distance in range(1, 5) if link.max() >= 0 else ():
            neighbour = np.where(neighbour < 0, -1, link[neighbour])
            other = here.nearest(members.at_edge(neighbour), members.turns, step)
            run += (run == distance - 1) & (other >= 0)
            yield {f"{name}_run": run, f"has_{name}_{distance}": neighbour >= 0}
            if distance <= 2:
                yield {f"{name}_episode_{distance}": members.turns_to(other)}
                yield {f"{name}_company_{distance}": members.company(other)}


def _finales(members: Members, here: Timeline) -> Iterator[Columns]:
    """Batches that go through a show stop soon after the real one's finale. That tells in all of them."""
    metadata = members.view.metadata
    if "series" not in members.groups or metadata.next_episode.max() < 0:
        return
    shows, finales = members.groups["series"], np.flatnonzero((metadata.next_episode < 0) & (metadata.episode >= 0))
    finale_of = np.full(shows.max() + 2, -1)
    finale_of[shows[finales]], finale_of[-1] = finales, -1
    own = shows[members.videos]
    reached = here.nearest(members.at_edge(finale_of[own]), members.turns - 1, 1)
    fetched = Timeline(
        members.at_edge(shows[members.all_videos], members.all_edges), members.turn_of[members.all_batches]
    )
    turn = members.turn_of[members.all_batches[reached]]
    run_on = fetched.count(members.at_edge(own), turn + 1, turn + NEIGHBOURS[-1])
    yield {"last_finale": np.where(reached < 0, 0, 1 / (1 + run_on))}


def _lengths(members: Members) -> Iterator[Columns]:
    metadata = members.view.metadata
    if np.isfinite(metadata.released).any():
        yield {"age": (members.times - metadata.released[members.videos]).clip(-NEVER, NEVER)}
    if metadata.size.any():
        yield {"size": metadata.size[members.videos]}
    if metadata.duration.any():
        # Someone who watches on asks for the next video when the real one ends.
        duration, gap = metadata.duration[members.videos], _seconds_to_batch(members, 1)
        yield {"duration": duration, "misfit": _misfit(gap, duration), "after_its_end": gap.clip(0, DAY) - duration}
        # An early batch may come between, and early batches keep the pace of the episodes before their members.
        yield {"misfit_but_one": _misfit(_seconds_to_batch(members, 2), duration)}
        earlier = np.append(metadata.duration, 0)[metadata.previous_episode[members.videos]]
        yield {"misfit_earlier": _misfit(gap, earlier), "misfit_both": _misfit(gap, earlier + duration)}


def _seconds_to_batch(members: Members, later: int) -> Floats:
    """Until the edge's batch that is so many `later`."""
    view, batch = members.view, np.append(members.by_turn, [-1] * later)[members.turns + later]
    return np.where((batch >= 0) & (view.edges[batch] == members.edges), view.times[batch] - members.times, NEVER)


def _misfit(gap: Floats, duration: NDArray[np.floating]) -> Floats:
    return np.asarray(np.minimum(np.abs(np.log((gap + 1) / (duration + 1))), 1))


def _ahead(members: Members) -> Iterator[Columns]:
    """What an edge fetched ahead it holds for a while, and what it fetches ahead later it did not keep."""
    ahead = members.view.ahead
    if len(ahead.times):
        fetched, keys = (
            Timeline(members.at_edge(ahead.videos, ahead.edges), ahead.times),
            members.at_edge(members.videos),
        )
        yield {"ahead_anywhere": np.bincount(ahead.videos, minlength=len(members.view.metadata))[members.videos]}
        for way, step in _WAYS:
            other = fetched.nearest(keys, members.times, step)
            yield {f"seconds_{way}_ahead": np.where(other < 0, NEVER, np.abs(ahead.times[other] - members.times))}


def _group(members: Members, name: str, groups: Ints) -> Iterator[Columns]:
    """A household goes on with a series and returns to a channel. `groups` has that of each slot, or -1."""
    own, now = groups[members.videos], members.turns
    keys, all_keys = members.at_edge(own), members.at_edge(groups[members.all_videos], members.all_edges)
    here = Timeline(all_keys, members.turn_of[members.all_batches])
    mates = here.count(keys, now, now + 1)
    for reach in NEIGHBOURS:
        yield {f"{name}_{reach}": here.count(keys, now - reach, now + reach + 1) - mates}
    before, after = here.count(keys, now * 0, now), here.count(keys, now + 1, now + len(members.view.sizes))
    yield {f"{name}_before": before, f"{name}_after": after, f"{name}_here": before + after, f"{name}_mates": mates}
    for way, step in _WAYS:
        other = here.nearest(keys, now, step)
        yield {f"{name}_{way}": members.turns_to(other), f"{name}_company_{way}": members.company(other)}
    size = np.bincount(groups + 1)[own + 1] * (own >= 0)
    fetches = np.bincount(groups[members.all_videos] + 1)[own + 1]
    pairs = np.unique(members.at_edge(members.all_videos, members.all_edges))
    edges, videos = np.divmod(pairs, len(groups))
    distinct = Timeline(members.at_edge(groups[videos], edges), pairs * 0).count(keys, now * 0, now + 1)
    yield {f"{name}_size": size, f"{name}_covered": distinct / np.maximum(size, 1)}
    yield {
        f"{name}_share_here": (before + after + mates) / fetches,
        f"{name}_repeats": (before + after + 1) / (distinct + 1),
    }
