"""What an edge's cover lacks, for each source, and what would help. It names no video."""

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
        fetch_all = 'fetch_ahead = "all"' if name else 'fetch_ahead = "all" in a [[source]] for it'
        if name in edge.ahead.unfit:
            advice = "so only its new videos are fetched ahead. A larger cache_size would help."
            yield "unfit", name, f"{subject} does not fit the cache, {advice}"
        if not videos or not decoys or name in edge.ahead.whole:
            continue
        if videos < ENOUGH_BATCHES * (decoys + 1):
            effect = "too small to fill a batch with decoys" if videos <= decoys else "too small to give much cover"
            count = f"{videos} video{'s' if videos > 1 else ''}"
            yield "size", name, f"{subject} has {count}, and is {effect}. {fetch_all} would hide every view."
        elif alone := np.count_nonzero(np.bincount(metadata.host[own])[metadata.host[own]] <= decoys):
            effect = "on media hosts too small to fill a batch, so the host shows which members may be real."
            yield "size", name, f"{subject} has {alone} of its videos {effect}"
        channels = len(np.unique(metadata.channel[own & (metadata.channel >= 0)]))
        if 1 < channels < ENOUGH_TIES * (decoys + 1):
            effect = "too few to hide among others which of them are followed"
            yield "size", name, f"{subject} has {channels} channels, {effect}. {fetch_all} would hide that."
        if not (forecast and forecast.counted[own].any()):
            effect = "so cover is weaker: a provider that knows what is popular spots the real video far more often."
            advice = "A source that publishes them would help, as would a views column in a catalog."
            yield "counts", name, f"{subject} gives no view counts, {effect} {advice}"
        if not (metadata.group[own] >= 0).any():
            effect = "so cover is weaker if it has some: a run of related videos stands out from its decoys."
            advice = "Columns for series, episode and channel would help, as would names such as Show S01E02."
            yield "series", name, f"{subject} names no series or channels, {effect} {advice}"
        episodes = own & (metadata.next_episode >= 0)
        if episodes.any() and not (metadata.duration[episodes].any() or metadata.size[episodes].any()):
            effect = "so no next episode is fetched early, and the time between two batches gives an episode's length."
            yield "lengths", name, f"{subject} gives no durations or sizes, {effect} A column for either would help."
