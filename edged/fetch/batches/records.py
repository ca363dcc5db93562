"""Remembers the batches that stopped short of their ends, so that each goes on with its own members and bytes.

Whether a batch is remembered, and for how long, depends on what the origin has sent, and not on what was kept.
"""

import asyncio
import logging
from collections.abc import Callable, Container

import msgspec

from edged.core.settings import DAY
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.cache import MediaCache
from edged.fetch.members import saving
from edged.fetch.members.member import Member
from edged.fetch.members.storage import IN_DRAFT, Storage
from edged.fetch.urls import TOP
from edged.kinds import BatchKind
from edged.live.clock import Clock
from edged.store.unfinished import SavedBatch, SavedMember

MAX_RECORDS = 64
KEEP_SECONDS = 7 * DAY
SAVE_SECONDS = 30  # the most fetching that a crash makes a batch repeat
CHECK_SECONDS = 1.0

logger = logging.getLogger(__name__)


class BatchRecords:
    def __init__(self, cache: MediaCache, clock: Clock) -> None:
        self._disk, self._store, self._clock = cache.disk, cache.unfinished, clock
        self.put_away: dict[str, SavedBatch] = {}  # by key, oldest first; the batches in memory are not among them

    async def load(self) -> None:
        self.put_away = await asyncio.to_thread(self._store.load)

    def holding(self, video: str) -> list[tuple[str, SavedBatch]]:
        """The batches in which a play can go on, the oldest first. It cannot if the video's bytes were thrown away."""
        holding = [
            (key, batch)
            for key, batch in self.put_away.items()
            if batch.kind is not BatchKind.AHEAD
            and any(m.video == video and (not m.parts or self._store.has_draft(m)) for m in batch.members)
        ]
        return sorted(holding, key=lambda pair: pair[1].began or pair[1].time)

    def restore(self, fetch: BatchFetch) -> SavedBatch | None:
        """Give a new fetch the progress of the record with its key, if there is one. That is no longer put away."""
        if (saved := self.put_away.pop(fetch.key, None)) is None:
            return None
        known = {member.video: member for member in saved.members}
        for member in fetch.members:  # one that was out of the catalog for the last try starts afresh
            self._restore_member(member, known.get(member.video, SavedMember(member.video)))
        taken = {draft.name for member in fetch.members if (draft := member.download.body.draft)}
        self._store.remove_drafts({member.draft for member in saved.members} - taken)
        fetch.began = saved.began or saved.time
        fetch.playhead.restore(saved.positions, saved.visited)
        return saved

    async def keep_fresh(self, fetch: BatchFetch, running: "asyncio.Task[None]", tidy: Callable[[], None]) -> None:
        """Keep the record of a running batch fresh, against a crash. Returns when the batch has ended."""
        clock = asyncio.get_running_loop().time
        saved_at, saved_progress, saved_as_committed = clock(), _progress(fetch), fetch.life.has_committed
        while not (await asyncio.wait([running], timeout=CHECK_SECONDS))[0]:
            is_due = fetch.life.is_resting(clock()) or clock() - saved_at >= SAVE_SECONDS
            has_news = (is_due and saved_progress != _progress(fetch)) or saved_as_committed != fetch.life.has_committed
            if has_news and fetch.is_worth_saving:
                saved_at, saved_progress, saved_as_committed = clock(), _progress(fetch), fetch.life.has_committed
                await self._save(fetch, has_ended=False)
            tidy()

    async def conclude(self, fetch: BatchFetch) -> None:
        """Put an ended batch away if it can go on, and delete the drafts that no record needs."""
        failed = [member for member in fetch.members if member.download.failure]
        if fetch.life.was_stopped:
            can_go_on = fetch.size > 0 and (bool(failed) or not fetch.life.has_committed)
        else:
            can_go_on = any(member.download.body.arrived.count() for member in failed)
            for member in set(fetch.members).difference(failed):
                fetch.placement.forget(member)
        saved = can_go_on and fetch.is_worth_saving and await self._save(fetch, has_ended=not fetch.life.was_stopped)
        if saved:
            self.put_away[fetch.key] = saved
            return
        self._remove(fetch.key)
        for member in fetch.members:
            fetch.placement.forget(member)

    def discard(self, key: str) -> None:
        if key in self.put_away:
            self._remove(key)

    def _remove(self, key: str) -> None:
        batch = self.put_away.pop(key, None)
        self._store.remove(key, [member.draft for member in batch.members] if batch else ())

    def prune(self, room: int, queued: Container[str]) -> None:
        """The oldest give way, each as a whole. The newest stays whatever its size, as does the queue's largest."""
        sizes = {key: batch.size for key, batch in self.put_away.items()}
        sizes.pop(max((key for key in sizes if key in queued), key=sizes.__getitem__, default=""), None)
        for key, batch in list(self.put_away.items()):
            is_over = len(self.put_away) > MAX_RECORDS or (sum(sizes.values()) > room and len(sizes) > 1)
            if (is_over and key in sizes) or self._clock.now() - batch.time > KEEP_SECONDS:
                sizes.pop(key, None)
                self._remove(key)

    def _restore_member(self, member: Member, saved: SavedMember) -> None:
        """A member whose draft is gone skips what it had all the same, or the provider could tell which were kept."""
        if saved.parts:
            member.download.body.restore(self._store.open_draft(saved), saved.arrived, saved.end)
            member.saved = saved
            if saved.target:
                member.client.targets[TOP] = saved.target

    async def _save(self, fetch: BatchFetch, *, has_ended: bool) -> SavedBatch | None:
        """All members as they are at this instant. None if the disk does not take it."""
        bodies = [member.download.body for member in fetch.members]
        members = [member.saved or saving.save(member) for member in fetch.members]
        positions, visited = list(fetch.playhead.positions), fetch.playhead.visited()
        await self._disk.flush()
        drafts = []
        for number, body in enumerate(bodies):
            if body.storage is Storage.WAITING:
                members[number] = SavedMember(members[number].video)
            elif body.storage in IN_DRAFT and body.draft and body.file:
                members[number] = msgspec.structs.replace(members[number], draft=body.draft.name)
                drafts.append(body.file)
            else:
                members[number] = msgspec.structs.replace(members[number], draft="")
        real, is_committed = fetch.batch.real, fetch.life.has_committed
        progress = is_committed, has_ended, positions, fetch.began, visited
        batch = SavedBatch(1, self._clock.now(), real, members, *progress, fetch.batch.edges, fetch.kind)
        try:
            await asyncio.to_thread(self._store.save, fetch.key, batch, drafts)
        except OSError as error:
            logger.warning("An unfinished batch could not be saved: %s", error.strerror)
            return None
        return batch


def _progress(fetch: BatchFetch) -> tuple[int, int]:
    """It changes when there is something new to save. Players count in steps, to spare the disk."""
    return fetch.size, int(fetch.viewing().played // SAVE_SECONDS)
