"""What an edge's cover lacks, for each source. It names no video."""

from collections.abc import Iterator

import numpy as np

from edged.core.edge import EdgeCore

ENOUGH_BATCHES = 10  # a pool with fewer batches' worth of videos is soon all fetched
ENOUGH_TIES = 4  # and a source with fewer batches' worth of channels has no stand-ins to choose from


def cover_gaps(edge: EdgeCore, decoys: int) -> Iterator[tuple[str, str, str]]:
    """Each gap's kind, the name of its source, and a sentence for the owner. `decoys` are wanted for each miss."""
    metadata, forecast = edge.metadata, edge.counts.forecast()
    for source, name in enumerate(metadata.source_names):
        own = metadata.listed & (metadata.source == source)
        videos, subject = int(own.sum()), f"The source {name}" if name else "The catalog"
        if name in edge.ahead.unfit:
            yield "unfit", name, f"{subject} does not fit the cache, so only its new videos are fetched ahead."
        if not videos or not decoys or name in edge.ahead.whole:
            continue
        if videos < ENOUGH_BATCHES * (decoys + 1):
            effect = "too small to fill a batch with decoys" if videos <= decoys else "too small to give much cover"
            count = f"{videos} video{'s' if videos > 1 else ''}"
            yield "size", name, f"{subject} has {count}, and is {effect}."
        elif alone := np.count_nonzero(np.bincount(metadata.host[own])[metadata.host[own]] <= decoys):
            effect = "on media hosts too small to fill a batch, so the host shows which members may be real."
            yield "size", name, f"{subject} has {alone} of its videos {effect}"
        channels = len(np.unique(metadata.channel[own & (metadata.channel >= 0)]))
        if 1 < channels < ENOUGH_TIES * (decoys + 1):
            effect = "too few to hide among others which of them are followed"
            yield "size", name, f"{subject} has {channels} channels, {effect}."
        is_counted = bool(forecast and forecast.counted[own].any())
        if not is_counted and len(read_at := edge.counts.read_at) and (read_at[own] > -np.inf).any():
            yield "unwatched", name, f"{subject} counts no view yet, so decoys cannot be matched on popularity."
        elif not is_counted:
            effect = "so cover is weaker: a provider that knows what is popular spots the real video far more often."
            yield "counts", name, f"{subject} gives no view counts, {effect}"
        if not (metadata.group[own] >= 0).any():
            effect = "so cover is weaker if it has some: a run of related videos stands out from its decoys."
            yield "series", name, f"{subject} names no series or channels, {effect}"
        episodes = own & (metadata.next_episode >= 0)
        if episodes.any() and not (metadata.duration[episodes].any() or metadata.size[episodes].any()):
            effect = "so no next episode is fetched early, and the time between two batches gives an episode's length."
            yield "lengths", name, f"{subject} gives no durations or sizes, {effect}"
