"""From entries to the arrays that the core decides by."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from edged.core.arrays import Ints
from edged.core.metadata import CatalogMetadata
from edged.sources.entry import Entry
from edged.sources.series import groupings

FEWEST_ON_A_HOST = 5  # the hosts that cannot fill a batch of the usual size count as one in their source
FEWEST_IN_A_LANGUAGE = 10  # on a host; rarer languages share a pool with the videos that state none


def make_metadata(
    entries: Iterable[Entry], ids: Sequence[str] | Mapping[str, int], *, all_listed: bool = False
) -> CatalogMetadata:
    """What the core needs to know, for the videos `ids` in slot order, or with their slots.

    One without an entry is not listed. `entries` is read twice. Replay passes `all_listed`: each video of a trace
    exists, whether or not its catalog describes it, and its id may say which series it belongs to.
    """
    if all_listed:
        described = {entry.id: entry for entry in entries}
        entries = [*described.values(), *(Entry(video) for video in ids if video not in described)]
    slots = ids if isinstance(ids, Mapping) else {video: slot for slot, video in enumerate(ids)}
    metadata = CatalogMetadata.plain(len(ids))
    metadata.listed[:] = False
    sources = {"": 0}
    hosts: dict[tuple[int, str], int] = {(0, ""): 0}
    series: dict[tuple[int, str], int] = {}
    channels: dict[tuple[int, str], int] = {}
    languages, spoken = {"": 0}, np.zeros(len(ids), np.int64)
    episodes = []
    for entry, grouping in groupings(entries):
        slot, source = slots.get(entry.id, -1), sources.setdefault(entry.source, len(sources))
        show = series.setdefault((source, grouping.series), len(series)) if grouping.series else -1
        if show >= 0 and grouping.episode is not None:
            episodes.append((show, grouping.episode, entry.id, slot))
        elif entry.series and entry.released is not None:  # those without a number are ordered by date
            episodes.append((-1 - show, int(entry.released), entry.id, slot))
        if slot < 0:
            continue
        metadata.listed[slot] = True
        metadata.released[slot] = -math.inf if entry.released is None else entry.released
        metadata.duration[slot], metadata.size[slot] = entry.duration or 0, entry.size or 0
        metadata.series[slot], metadata.source[slot] = show, source
        metadata.host[slot] = hosts.setdefault((source, _host(entry.url)), len(hosts))
        spoken[slot] = languages.setdefault(_language(entry.language), len(languages))
        if show >= 0 and (grouping.certain or grouping.episode is not None):
            metadata.is_episode[slot] = True
            metadata.episode[slot] = -1 if grouping.episode is None else min(grouping.episode, 2**62)
        if grouping.channel:
            metadata.channel[slot] = channels.setdefault((source, grouping.channel), len(channels))
    _link_episodes(metadata, episodes)
    small = np.bincount(metadata.host[metadata.listed], minlength=len(hosts))[metadata.host] < FEWEST_ON_A_HOST
    metadata.host[:] = np.unique(np.where(small, -1 - metadata.source, metadata.host), return_inverse=True)[1]
    metadata.pool[:] = _pools(metadata, spoken) if len(languages) > 1 else metadata.host
    series_names, channel_names = (tuple(name for _, name in numbers) for numbers in (series, channels))
    return replace(metadata, source_names=tuple(sources), series_names=series_names, channel_names=channel_names)


def _host(url: str) -> str:
    return url.partition("://")[2].partition("/")[0].lower()


@lru_cache(maxsize=256)
def _language(tag: str) -> str:
    """One for "pt-BR", "pt_PT" and "PT". The codes for "undetermined" and "no speech" are none."""
    language = tag.strip().lower().replace("_", "-").partition("-")[0]
    return "" if language in ("und", "zxx") else language


def _pools(metadata: CatalogMetadata, spoken: Ints) -> Ints:
    """A video that states no language has its channel's or series' commonest, which the provider can guess too."""
    group = np.where(metadata.channel >= 0, 2 * metadata.channel + 1, 2 * metadata.series + 2).astype(np.int64)
    stated = (spoken > 0) & (group > 0)
    pairs, counts = np.unique(group[stated] << 32 | spoken[stated], return_counts=True)
    pairs = pairs[counts.argsort(kind="stable")]
    commonest = np.zeros(group.max(initial=0) + 1, np.int64)
    commonest[pairs >> 32] = pairs & 0xFFFFFFFF  # the last of a group stays
    hosts = metadata.host.astype(np.int64) << 32
    pools = hosts | np.where(spoken > 0, spoken, commonest[group])
    pool = np.unique(pools, return_inverse=True)[1]
    is_rare = np.bincount(pool, metadata.listed)[pool] < FEWEST_IN_A_LANGUAGE
    return np.unique(np.where(is_rare, hosts, pools), return_inverse=True)[1]


def _link_episodes(metadata: CatalogMetadata, episodes: list[tuple[int, int, str, int]]) -> None:
    next_slot = -1
    for later, (series, episode, _, slot) in pairwise(sorted(episodes, reverse=True)):
        if later[:2] != (series, episode):  # two cuts of one episode lead to the same next one
            next_slot = later[3] if later[0] == series else -1
        if slot >= 0:
            metadata.next_episode[slot] = next_slot
