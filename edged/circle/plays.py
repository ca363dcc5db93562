"""A player's miss: wished for in the circle, left to the edge's own decoys, or refused with the reason."""

import asyncio
import contextlib

from edged.circle.agreement import Denial
from edged.circle.client import CircleClient
from edged.circle.fetches import CircleFetches
from edged.circle.relay import CANNOT_GO_ON, PATIENCE_SECONDS, RETRY_AFTER
from edged.circle.tags import tag_of
from edged.circle.wishes import Verb, Wish
from edged.config import CircleOptions
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.steering import order
from edged.fetch.batches.whereabouts import InBatch, Whereabouts
from edged.fetch.failures import STOPPING, Failure
from edged.kinds import BatchKind
from edged.live.edge import LiveEdge
from edged.playback.limits import Refusal
from edged.playback.playback import Playback
from edged.sources.entry import Entry

IN_DOUBT = "the others in the circle may have fetched this video, so it can play only when they are back"
CATCHING_UP = "the circle has fetched this video, and this edge is catching up on it: try again later"
FAILED_HERE = "the origin failed only some edges of the circle: they try again by themselves"
TOO_FEW_PRESENT = "too few edges of the circle are present, and this one is set to wait for them"
TOO_FEW_WILLING = "too few edges of the circle can fetch this video, and this one is set to wait for them"
NO_ANSWER = "the circle has not answered: try again"
_POLL_SECONDS = 0.1


class CircleUnable(Refusal):
    reason = "circle"


class CirclePlays:
    def __init__(
        self, edge: LiveEdge, options: CircleOptions, client: CircleClient, fetches: CircleFetches, playback: Playback
    ) -> None:
        self._catalog, self._core, self._clock = edge.catalog, edge.core, edge.clock
        self._waits, self._decoys = options.when_short == "wait", edge.health.prefetch
        self._client, self._fetches, self._agreement = client, fetches, fetches.agreement
        self._batches, self._dispatcher = playback.batches, playback.dispatcher

    async def bring(self, video: str, found: Whereabouts) -> BatchFetch | None:
        entry = self._catalog.entry(video)
        if entry is None or self._began_alone(entry, found):
            return None
        tag, clock = tag_of(entry), asyncio.get_running_loop().time
        wish, deadline, denial = Wish(Verb.START, tag), clock() + PATIENCE_SECONDS, None
        await self._fetches.tags.update()
        try:
            while not self._batches.is_stopping:
                is_unable = self._client.is_short or not self._fetches.vote(wish).willing or denial is Denial.TOO_FEW
                is_owed = self._fetches.owes(entry)
                is_begun = is_owed or isinstance(found, InBatch) or not self._agreement.may_go_alone(tag)
                if is_unable and not (is_begun or self._waits):
                    self._dispatcher.forget(entry.id, BatchKind.CIRCLE)  # what is left of it has no decoys
                    return None
                if clock() >= deadline or (denial and not is_owed):
                    raise CircleUnable(self._reason(entry, denial), 503, RETRY_AFTER)
                if is_unable or denial or (is_owed and not self._batches.failed.of(entry.id)):
                    self._agreement.withdraw(Verb.START, tag)
                else:
                    self._agreement.wish(wish)
                news = self._fetches.expect(tag)
                if (await asyncio.wait([news], timeout=_POLL_SECONDS))[0]:
                    if isinstance(outcome := news.result(), BatchFetch):
                        return outcome
                    denial = outcome
            raise Failure(STOPPING, 503)
        finally:
            self._agreement.withdraw(Verb.START, tag)
            self._fetches.awaited.pop(tag, None)

    async def bring_next(self, after: int) -> bool:
        if self._stays_alone(after):
            return False
        successor = self._core.next_in_circle(after, self._clock.now())
        if successor is not None:
            video = self._catalog.index.ids[successor]
            with contextlib.suppress(Failure):  # its play will ask again
                if fetch := await self.bring(video, self._batches.locate(video)):
                    fetch.playhead.steering.go_on(order())
        return True

    def other_shows(self, slot: int) -> list[int]:
        """Alone, the next episode of a circle's show would stand out, unless the decoys are such episodes too."""
        metadata, slots = self._core.metadata, self._catalog.index.slots
        if not metadata.is_in_order(slot) or self._core.was_among_decoys(metadata.previous_episode.item(slot)):
            return []
        tags = dict.fromkeys(grant.motion.wish.tag for grant in reversed(self._agreement.minutes.grants))
        latest: dict[int, int] = {}  # the episode of each show
        for entry in filter(None, map(self._fetches.tags.entry, tags)):
            latest.setdefault(metadata.series.item(slots[entry.id]), slots[entry.id])
        if latest.pop(metadata.series.item(slot), None) is None:
            return []
        successors = (metadata.next_episode.item(episode) for episode in latest.values())
        return [episode for episode in successors if episode >= 0][: self._decoys]

    def _began_alone(self, entry: Entry, found: Whereabouts) -> bool:
        """Such a batch or show keeps its own decoys. The circle's fetch would show which member had been real."""
        if isinstance(found, InBatch):
            return found.fetch.kind is not BatchKind.CIRCLE
        if earlier := self._dispatcher.earlier(entry.id):
            return earlier.batch.kind is not BatchKind.CIRCLE
        previous = self._core.metadata.previous_episode.item(self._catalog.index.slots[entry.id])
        return self._stays_alone(previous) and self._agreement.may_go_alone(tag_of(entry))

    def _stays_alone(self, episode: int) -> bool:
        return not self._waits and self._core.was_among_decoys(episode)

    def _reason(self, entry: Entry, denial: Denial | None) -> str:
        tag, minutes = tag_of(entry), self._agreement.minutes
        if denial is Denial.SINGLES_OUT:
            failed = self._batches.failed.of(entry.id)
            return f"{FAILED_HERE} ({failed.failure})" if failed else FAILED_HERE
        if self._fetches.owes(entry):
            return CATCHING_UP
        if minutes.mentions(tag):
            return IN_DOUBT if minutes.is_in_doubt(tag) else CANNOT_GO_ON
        if self._waits:
            return TOO_FEW_PRESENT if self._client.is_short else TOO_FEW_WILLING
        return NO_ANSWER
