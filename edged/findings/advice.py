"""Fixes that are a choice. Each is possible, names its file and its cost, and ends once it is taken."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from yarl import URL

from edged.core.gaps import ENOUGH_BATCHES
from edged.install import places
from edged.net.addresses import Zone, zone_of_host
from edged.sources.config import is_url
from edged.sources.health import SourceHealth
from edged.store.health import CoverGap, Health
from edged.units import show_size

DISK_SHARE = 0.9  # of the free space, the most that the cache is advised to grow by
ROOM_TO_GROW = 1.1  # times a source's size, which is partly guessed
MORE_DECOYS = 9
COLUMNS = {  # that close a gap of each kind
    "counts": "a views column, of the provider's counts,",
    "series": "series and channel columns",
    "lengths": "a duration column",
}


class Adviser(NamedTuple):
    health: Health
    cache_used: int
    disk_free: int

    @property
    def largest_cache(self) -> int:
        return self.cache_used + int(DISK_SHARE * self.disk_free)

    @property
    def is_service(self) -> bool:
        return self.health.config_file == str(places.CONFIG)

    @property
    def file(self) -> str:
        return self.health.config_file or "a config file"

    @property
    def how_to_apply(self) -> str:
        tables = "A source with options is a [[source]] table, with its address as url."
        if self.is_service:
            return f"{tables} After a change, run sudo edged install."
        return f"{tables} After a change, start edged serve with --config and the file, and no flag that overrides it."

    def close(self, gap: CoverGap) -> str | None:
        """None for a gap that no setting of its source can mend. Holding a source whole closes all of its gaps."""
        return self._fetch_whole(gap) or self._describe_videos(gap)

    def circle(self) -> str | None:
        if self.health.circle:
            return None
        return (
            "If friends watch the same site, a circle hides you better than decoys: among five homes, a guess is right"
            " one time in five. Run edged circle as in docs/household/circle.md, and set broker under [circle] in"
            f" {self.file}. Cost: you download what your friends miss in place of decoys, and they see what the"
            " circle watches."
        )

    def proxy(self) -> str | None:
        """Only for a site on the internet that knows the household by nothing but its address."""
        names = [source.name or "the catalog" for source in self.health.sources if _proxy_would_hide(source)]
        if self.health.proxy or not names:
            return None
        return (
            f"To keep {', '.join(names)} from knowing who asks, name a proxy that many people share: for Tor on this"
            f' device, set proxy = "socks5h://127.0.0.1:9050" under [origin] in {self.file}. Cost: slower downloads,'
            " and the proxy sees which sites you use. See docs/household/proxy.md."
        )

    def follow_channels(self) -> str:
        return (
            "To hide which channels you return to, press Follow on their pages in the library, with no file"
            " to edit: their new videos are then fetched whether or not you watch. Cost: about"
            f" {self.health.prefetch + 1} times what a channel publishes, as its page will say."
        )

    def more_decoys(self) -> str | None:
        """Not where it would spend an allowance sooner, or where a source is too small to supply them."""
        health = self.health
        largest_source = max((source.videos for source in health.sources), default=0)
        is_supplied = largest_source >= ENOUGH_BATCHES * (MORE_DECOYS + 1)
        if health.prefetch >= MORE_DECOYS or health.allowance is not None or not is_supplied:
            return None
        return (
            f"To make a blind guess right one time in {MORE_DECOYS + 1} and not in {health.prefetch + 1}, set prefetch"
            f" = {MORE_DECOYS} under [privacy] in {self.file}. Cost: a miss downloads {MORE_DECOYS + 1} videos, so the"
            f" connection must be over {MORE_DECOYS + 1} times as fast as a video needs."
        )

    def larger_cache(self) -> str | None:
        capacity = self.health.capacity
        size = min(2 * capacity, self.largest_cache)
        if self.cache_used <= 0.8 * capacity or size < 1.5 * capacity:
            return None
        return (
            "The cache is nearly full, and a play from it sends the provider no request."
            f' Set cache_size = "{rounded_up(size)}" in {self.file}.'
            f" Cost: {show_size(size - capacity)} more of the disk."
        )

    def _fetch_whole(self, gap: CoverGap) -> str | None:
        if not gap.source_size:
            return None
        name, wanted = gap.source or "the catalog", ROOM_TO_GROW * gap.cache_needed
        larger = f'cache_size = "{rounded_up(wanted)}"'
        cost = f"Cost: about {show_size(gap.source_size)} of downloads and of the disk, and each new video."
        if gap.kind == "unfit":
            if wanted <= self.largest_cache:
                return f"To hold all of {name}, set {larger} in {self.file}. {cost}"
            return (
                f'The disk cannot hold all of {name}. Set fetch_ahead = "new" for that source in {self.file}.'
                " Cost: none, since the edge already does just that."
            )
        if wanted > self.largest_cache:
            return None
        change = 'set fetch_ahead = "all" for that source'
        if not gap.source:
            change = 'make it a source in place of the catalog setting, with fetch_ahead = "all"'
        if wanted > self.health.capacity:
            change += f", and set {larger}"
        return f"To hide every view of {name} by fetching all of it, {change}, in {self.file}. {cost}"

    def _describe_videos(self, gap: CoverGap) -> str | None:
        """Only a list in a file is the owner's to change."""
        source = next((source for source in self.health.sources if source.name == gap.source), None)
        if gap.kind not in COLUMNS or source is None or source.kind != "catalog" or is_url(source.address):
            return None
        return f"For better decoys, add {COLUMNS[gap.kind]} to {source.address}. Cost: the work of keeping it true."


def are_behind_proxy(sources: Sequence[SourceHealth]) -> bool:
    """Whether all are asked through a proxy and with no login or key, so that decoys add little."""
    return bool(sources) and all(source.proxy and not _may_know_account(source) for source in sources)


def _may_know_account(source: SourceHealth) -> bool:
    return source.has_headers or not source.address_is_whole


def _proxy_would_hide(source: SourceHealth) -> bool:
    if not is_url(source.address) or source.private or source.proxy or _may_know_account(source):
        return False
    return zone_of_host(URL(source.address).raw_host or "") == Zone.PUBLIC


def rounded_up(size: float) -> str:
    """As the config spells a size, to two figures or more."""
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= 10 * scale:
            return f"{math.ceil(size / scale)}{unit}"
    return f"{math.ceil(size)}B"
