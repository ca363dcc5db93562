"""The batch in which a video last failed. Fresh decoys for a retry would leave that video the only one in both.

Every failed member is remembered, watched or not: a later play must not show which it was. The exception is a
full disk, on which only a watched member can lose bytes.
"""

from typing import NamedTuple

from edged.fetch.batches.batch import BatchFetch
from edged.fetch.failures import NO_ROOM, Failure
from edged.fetch.members.member import Member
from edged.store.log import Batch

MAX_FAILED = 1024


class FailedBatch(NamedTuple):
    batch: Batch
    failure: Failure
    whole: frozenset[str]  # the members that were fetched to their ends
    attempts: int  # in a row that have failed
    time: float  # uptime


class FailedBatches:
    def __init__(self) -> None:
        self._by_video: dict[str, FailedBatch] = {}

    def of(self, video: str) -> FailedBatch | None:
        return self._by_video.get(video)

    def forget(self, video: str) -> None:
        self._by_video.pop(video, None)

    def note(self, fetch: BatchFetch, uptime: float) -> None:
        """The batch has ended."""
        whole = frozenset(member.video for member in fetch.members if not member.download.failure)
        for member in fetch.members:
            failure = failure_of(member)
            if failure and (fetch.life.was_stopped or not fetch.batch):
                continue
            earlier = self._by_video.pop(member.video, None)
            if failure and fetch.batch:
                attempts = earlier.attempts + 1 if earlier else 1
                self._by_video[member.video] = FailedBatch(fetch.batch, failure, whole, attempts, uptime)
        while len(self._by_video) > MAX_FAILED:
            del self._by_video[next(iter(self._by_video))]


def failure_of(member: Member) -> Failure | None:
    return member.download.failure or (Failure(NO_ROOM, 507) if member.download.body.has_lost_bytes else None)
