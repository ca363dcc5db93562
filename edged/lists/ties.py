"""The stored ties, in the numbers of the present catalog."""

import secrets
from collections.abc import Iterable
from urllib.parse import urlsplit

from msgspec.structs import replace

from edged.core.edge import EdgeCore
from edged.core.randomness import RandomGenerator
from edged.core.ties import ChannelTable, find_stand_ins, tie_misses
from edged.lists.limits import MAX_TIES, DoesNotFit
from edged.live.catalog_index import CatalogIndex
from edged.live.clock import Clock
from edged.store.lists import StoredList, Tie, TiedChannel


class Ties:
    """Of one catalog. A channel belongs for good to the first tie that it was in, followed or not."""

    def __init__(self, stored: StoredList[Tie], index: CatalogIndex, core: EdgeCore, size: int, clock: Clock) -> None:
        """`size` is the number of channels in a tie."""
        self.catalog_index, self.size = index, size
        self.table = ChannelTable(index.metadata)
        self.channels: dict[str, list[int]] = {}  # by key, the oldest tie first
        self._stored, self._core, self._clock = stored, core, clock
        self._paces = self.table.paces(clock.now())
        numbers = {self.table.name(each): each for each in self.table.listed}
        for key, tie in sorted(self._stored.items(), key=lambda item: item[1].number):
            found = {each: numbers.get((each.source, each.name, each.is_series), -1) for each in tie.channels}
            found = {each: number if number >= 0 else self._renamed(each) for each, number in found.items()}
            self._take_in(key, [number for number in dict.fromkeys(found.values()) if number >= 0])
            renewed = {self._describe(number) if number >= 0 else each for each, number in found.items()}
            self._stored.write_soon(key, replace(tie, channels=tuple(sorted(renewed))))

    def key_of(self, channel: int) -> str | None:
        return next((key for key, channels in self.channels.items() if channel in channels), None)

    def known(self, channel: int) -> list[int]:
        """The channel with the stand-ins that it has so far, from following or from misses."""
        if key := self.key_of(channel):
            return self.channels[key]
        return next((tie for tie in self._of_misses() if channel in tie), [channel])

    def crowd(self, channel: int) -> int:
        """Among how many channels a follow of this one is hidden, or would be.

        One of an older tie does not count, since it would have brought that tie. Nor does one that the channel's
        host does not serve, or one that is silent while the channel uploads, or the reverse.
        """
        key, known, paces = self.key_of(channel), self.known(channel), self._paces
        if not key:
            tied = self._tied().difference(known)
            known = [each for each in self._filled(known) if each not in tied]
        uploads, host = paces.item(channel) > 0, self._host(channel)
        channels = [each for each in known if self.key_of(each) == key]
        return sum((paces.item(each) > 0) == uploads and self._host(each) == host for each in channels)

    async def tie(self, channel: int) -> str:
        """The key of the channel's tie, which is made if it has none. Raises WriteFailed."""
        if key := self.key_of(channel):
            return key
        if len(self._stored) >= MAX_TIES:
            raise DoesNotFit(f"The edge has chosen stand-ins for {MAX_TIES:,} channels, and keeps no more.")
        channels = self._filled(self.known(channel))
        key, described = secrets.token_hex(8), tuple(sorted(map(self._describe, channels)))
        self._take_in(key, sorted(channels))
        try:
            await self._stored.write(key, Tie(described, len(self._stored)))
        finally:
            if key not in self._stored:
                del self.channels[key]
        return key

    def _filled(self, known: list[int]) -> list[int]:
        views, now = self._core.counts.totals, self._clock.now()
        line = self.table.line_up(min(known), self._tied(), views, now)
        return find_stand_ins(self.table, line, known, self.size, RandomGenerator())

    def _take_in(self, key: str, channels: list[int]) -> None:
        self.channels[key] = channels
        if chooser := self._core.chooser:
            tie_misses(self.table, chooser, channels)

    def _of_misses(self) -> Iterable[list[int]]:
        chooser = self._core.chooser
        return map(self.table.channels, chooser.ties() if chooser else ())

    def _tied(self) -> set[int]:
        return {channel for tie in (*self.channels.values(), *self._of_misses()) for channel in tie}

    def _host(self, channel: int) -> str:
        entry = self.catalog_index.entry(self.catalog_index.ids[self.table.videos([channel]).item(0)])
        return urlsplit(entry.url).netloc if entry else ""

    def _describe(self, channel: int) -> TiedChannel:
        return TiedChannel(*self.table.name(channel), self.catalog_index.ids[self.table.first_video(channel)])

    def _renamed(self, channel: TiedChannel) -> int:
        slot = self.catalog_index.slots.get(channel.video)
        number: int = -1 if slot is None else self.table.of.item(slot)
        return number
