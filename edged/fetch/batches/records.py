"""Remembers the batches that stopped short of their ends, so that each goes on with its own members and bytes."""

import asyncio
import logging

import msgspec

from edged.core.settings import DAY
from edged.fetch.batches.admission import CacheAdmission
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.members import saving
from edged.fetch.members.body import StorageDecision
from edged.fetch.members.member import Member
from edged.fetch.urls import TOP
from edged.store.unfinished import SavedBatch, SavedMember

MAX_RECORDS = 64
KEEP_SECONDS = 7 * DAY

logger = logging.getLogger(__name__)


class BatchRecords:
    def __init__(self, admission: CacheAdmission) -> None:
        self._admission, self._store = admission, admission.unfinished
        self.put_away: dict[str, SavedBatch] = {}  # by key, oldest first; the batches in memory are not among them

    async def load(self) -> None:
        self.put_away = await asyncio.to_thread(self._store.load)

    def find(self, video: str) -> str | None:
        """The latest batch in which the video can go on. It cannot if its bytes were thrown away."""
        for key, batch in reversed(self.put_away.items()):
            if any(m.video == video and (not m.parts or self._store.has_draft(m)) for m in batch.members):
                return key
        return None

    def restore(self, member: Member, saved: SavedMember) -> None:
        """A member whose draft is gone skips what it had all the same, or the provider could tell which were kept."""
        if not saved.parts:
            return
        body = member.download.body
        draft = None if body.storage is StorageDecision.DISCARDED else self._store.open_draft(saved)
        body.restore(draft and draft[1], saved.arrived, saved.end)
        member.saved = saved
        if draft:
            self._admission.drafts[member] = draft[0]
        if saved.target:
            member.client.targets[TOP] = saved.target

    async def save(self, key: str, fetch: BatchFetch, now: float, *, has_ended: bool = False) -> SavedBatch | None:
        """All members as they are at this instant. None if the disk does not take it."""
        assert fetch.batch
        bodies = [member.download.body for member in fetch.members]
        members = [member.saved or saving.save(member, self._draft_of(member)) for member in fetch.members]
        positions = list(fetch.steering.positions)
        await self._admission.disk.flush()
        for number, body in enumerate(bodies):
            if body.storage is StorageDecision.UNDECIDED:
                members[number] = SavedMember(members[number].video)
            elif body.storage is not StorageDecision.FILE:
                members[number] = msgspec.structs.replace(members[number], draft="")
        batch = SavedBatch(1, now, fetch.batch.real, members, fetch.life.has_committed, has_ended, positions)
        drafts = [body.file for body, member in zip(bodies, members, strict=True) if member.draft and body.file]
        try:
            await asyncio.to_thread(self._store.save, key, batch, drafts)
        except OSError as error:
            logger.warning("An unfinished batch could not be saved: %s", error.strerror)
            return None
        return batch

    def remove(self, key: str) -> None:
        batch = self.put_away.pop(key, None)
        self._store.remove(key, [member.draft for member in batch.members] if batch else ())

    def prune(self, now: float, room: int) -> None:
        """The oldest give way, each as a whole. The newest stays, whatever its size."""
        size = sum(batch.size for batch in self.put_away.values())
        for key, batch in list(self.put_away.items()):
            is_over = len(self.put_away) > MAX_RECORDS or (size > room and len(self.put_away) > 1)
            if is_over or now - batch.time > KEEP_SECONDS:
                size -= batch.size
                self.remove(key)

    def _draft_of(self, member: Member) -> str:
        path = self._admission.drafts.get(member)
        return path.name if path else ""
