"""The batch in which a video last failed. Fresh decoys for a retry would leave that video the only one in both.

Every failed member is remembered, watched or not: a later play must not show which it was. On a full disk only a
watched member can be known to be lost, so there all are remembered.
"""

from typing import NamedTuple

from edged.fetch.batches.batch import BatchFetch
from edged.fetch.failures import NO_ROOM, Failure
from edged.fetch.members.member import Member
from edged.store.log import Batch

MAX_FAILED = 1024


class FailedBatch(NamedTuple):
    key: str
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

    def note(self, fetch: BatchFetch, uptime: float, *, is_disk_full: bool) -> None:
        """The batch has ended."""
        whole = frozenset(member.video for member in fetch.members if not member.download.failure)
        shared = Failure(NO_ROOM, 507) if is_disk_full and len(fetch.members) > 1 else None
        for member in fetch.members:
            failure = failure_of(member) or shared
            if failure and (fetch.life.was_stopped or fetch.is_ahead):
                continue
            earlier = self._by_video.pop(member.video, None)
            if failure:
                attempts = earlier.attempts + 1 if earlier and earlier.batch.members == fetch.batch.members else 1
                self._by_video[member.video] = FailedBatch(fetch.key, fetch.batch, failure, whole, attempts, uptime)
        while len(self._by_video) > MAX_FAILED:
            del self._by_video[next(iter(self._by_video))]


def failure_of(member: Member) -> Failure | None:
    return member.download.failure or (Failure(NO_ROOM, 507) if member.download.body.has_lost_bytes else None)
