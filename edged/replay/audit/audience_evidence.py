"""What the provider knows of a member from other people's views: its audience's, and a cohort's sums."""

from collections.abc import Iterator

import numpy as np

from edged.core.arrays import Ints
from edged.core.settings import DAY, HOUR
from edged.replay.audit.counts import PublishedCounts
from edged.replay.audit.members import NEVER, Columns, Members
from edged.replay.audit.timeline import SpreadTimeline, Timeline

# Seconds on either side of a batch. News fades within the first and films within the last.
REACHES = {"minutes": 600, "hour": HOUR, "hours": 6 * HOUR, "day": DAY, "week": 7 * DAY, "month": 30 * DAY}


def from_audience(members: Members, counts: PublishedCounts | None) -> Iterator[Columns]:
    """From each view of the audience if the provider's view has them, and else from the counts that it published."""
    audience, metadata, now = members.view.audience, members.view.metadata, members.times

    def views_of(keys: Ints) -> Timeline:
        if audience:
            return Timeline(keys[audience.videos], audience.times)
        assert counts
        return SpreadTimeline(keys[counts.videos], counts.starts, counts.ends, counts.views)

    if audience:
        totals = np.bincount(audience.videos, minlength=len(metadata)).astype(np.float64)
    elif counts:
        totals = counts.totals
    else:
        return
    videos, viewed = members.videos, views_of(np.arange(len(metadata)))
    fetched = Timeline(members.all_videos, members.view.times[members.all_batches])
    ever = viewed.count(videos, now - NEVER, now)
    yield {
        "audience": totals[videos],
        "audience_before": ever,
        "audience_after": viewed.count(videos, now, now + NEVER),
    }
    yield {"views_a_fetch": (totals[videos] + 1) / np.bincount(members.all_videos)[videos]}
    near = {}
    for name, reach in REACHES.items():
        before, after = viewed.count(videos, now - reach, now), viewed.count(videos, now, now + reach)
        near[name] = before + after
        yield {f"audience_before_{name}": before, f"audience_after_{name}": after, f"audience_{name}": near[name]}
        yield {f"audience_trend_{name}": (after + 1) / (before + 1)}
        yield {f"views_a_fetch_{name}": (near[name] + 1) / fetched.count(videos, now - reach, now + reach)}
    popularity = np.log1p(near["day"]) + np.log1p(near["week"])
    yield {"audience_lead": np.bincount(members.kin, popularity - members.batch_mean(popularity))[members.kin]}
    yield {"audience_burst": (near["day"] + 1) / (near["month"] + 1)}
    for kind, groups in members.groups.items():
        own, theirs = groups[videos], views_of(groups)
        all_keys = members.at_edge(groups[members.all_videos], members.all_edges)
        ours = Timeline(all_keys, members.view.times[members.all_batches])
        yield {f"{kind}_audience": np.bincount(groups + 1, totals)[own + 1] * (own >= 0)}
        for name in ("day", "week", "month"):
            start, stop = now - REACHES[name], now + REACHES[name]
            views = theirs.count(own, start, stop)
            yield {
                f"{kind}_audience_{name}": views,
                f"share_of_{kind}_{name}": 100 * (near[name] + 1) / (views + 1),
            }
            yield {f"{kind}_loyalty_{name}": 1000 * ours.count(members.at_edge(own), start, stop) / (views + 10)}


def from_sums(members: Members, anywhere: Timeline) -> Iterator[Columns]:
    """`anywhere` has each video's fetches, by batch."""
    sums, videos, times = members.view.sums, members.videos, members.view.times
    if not sums:
        return
    starts, ends = np.array([each.start for each in sums]), np.array([each.end for each in sums])
    window = (starts.searchsorted(members.times, "right") - 1).clip(0)
    running = np.zeros((len(sums) + 1, len(members.view.metadata)))
    for index, each in enumerate(sums):
        running[index + 1] = running[index]
        running[index + 1, : len(each.values)] += each.values
    values = np.zeros(len(videos))
    for index in np.unique(window).tolist():  # not from `running`, whose rounding would blur an exact zero
        rows = np.flatnonzero((window == index) & (videos < len(sums[index].values)))
        values[rows] = sums[index].values[videos[rows]]
    fetched = anywhere.count(videos, times.searchsorted(starts)[window], times.searchsorted(ends)[window])
    yield {"sum": values, "fetched_in_window": fetched, "sum_per_fetch": values / np.maximum(fetched, 1)}
    total = running[-1, videos]
    yield {"sum_total": total, "total_per_fetch": total / np.bincount(members.all_videos)[videos]}
    for reach in (1, 4, 16):
        before = running[window, videos] - running[(window - reach).clip(0), videos]
        after = running[(window + 1 + reach).clip(0, len(sums)), videos] - running[window + 1, videos]
        yield {f"sum_before_{reach}": before, f"sum_after_{reach}": after}
        yield {f"sum_surprise_{reach}": values - (before + after) / (2 * reach)}
