"""The bytes of a video as they arrive: in memory until it is known where they go, and then on disk or nowhere."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from edged.fetch.members.spans import Spans
from edged.fetch.members.storage import IN_DRAFT, Storage, StorageEvent, storage_after
from edged.store.media import MediaFile

MAX_BACKLOG = 4 << 20
# Waking the thread costs more than a write, so writes are handed over together. Players read from memory meanwhile.
GATHER_BYTES, GATHER_SECONDS = 2 << 20, 0.1
TAIL_BYTES = 8 << 20


class _Write(NamedTuple):
    file: MediaFile
    offset: int
    data: bytes
    done: Callable[[bool], None]  # is told whether it succeeded

    def attempt(self) -> bool:
        try:
            self.file.write(self.offset, self.data)
        except OSError:
            return False
        return True


class Disk:
    """Writes in a thread. When it falls behind, every fetch waits, whether or not its own bytes are stored.

    If only the stored members waited, the provider could tell them by their pace.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "media")
        self._gathered: list[_Write] = []
        self._gathered_bytes = self._backlog = 0
        self._timer: asyncio.TimerHandle | None = None
        self._caught_up = asyncio.Event()
        self._caught_up.set()

    def write(self, file: MediaFile, offset: int, data: bytes, done: Callable[[bool], None]) -> None:
        self._gathered.append(_Write(file, offset, data, done))
        self._gathered_bytes += len(data)
        self._backlog += len(data)
        if self._backlog > MAX_BACKLOG:
            self._caught_up.clear()
        if self._gathered_bytes >= GATHER_BYTES:
            self._hand_over()
        elif not self._timer:
            self._timer = asyncio.get_running_loop().call_later(GATHER_SECONDS, self._hand_over)

    async def room(self) -> None:
        await self._caught_up.wait()

    async def flush(self) -> None:
        """Wait until every earlier write has been reported."""
        await asyncio.shield(self._hand_over())

    def close(self) -> None:
        """Whatever is still queued belongs to no record."""
        self._take_gathered()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _hand_over(self) -> asyncio.Future[list[bool]]:
        def report(results: asyncio.Future[list[bool]]) -> None:
            self._backlog -= sum(len(write.data) for write in writes)
            if self._backlog <= MAX_BACKLOG // 2:
                self._caught_up.set()
            for number, write in enumerate(writes):
                write.done(not results.cancelled() and results.result()[number])

        writes = self._take_gathered()
        loop = asyncio.get_running_loop()
        results = loop.run_in_executor(self._thread, lambda: [write.attempt() for write in writes])
        results.add_done_callback(report)
        return results

    def _take_gathered(self) -> list[_Write]:
        if self._timer:
            self._timer.cancel()
        writes, self._gathered, self._gathered_bytes, self._timer = self._gathered, [], 0, None
        return writes


class Body:
    """Offsets are those of the video's one file, in which its parts lie end to end."""

    def __init__(self, disk: Disk) -> None:
        self.storage = Storage.WAITING
        self.file: MediaFile | None = None
        self.draft: Path | None = None  # the file's name, while it has one outside the cache
        self.end = 0  # of the room given to parts so far
        self.arrived = Spans()
        self.in_memory = 0
        self.has_lost_bytes = self.has_lacked_room = False
        self._disk = disk
        self._written = Spans()
        self._blocks: deque[tuple[int, bytes]] = deque()

    def note(self, event: StorageEvent) -> None:
        self.storage = storage_after(self.storage, event)
        self.has_lacked_room |= event is StorageEvent.NO_ROOM
        if self.storage is Storage.DISCARDED:
            self.file, self.in_memory = None, 0
            self._blocks.clear()

    def add(self, offset: int, data: bytes) -> None:
        self.arrived.add(offset, offset + len(data))
        if self.storage is Storage.DISCARDED:
            return
        self._blocks.append((offset, data))
        self.in_memory += len(data)
        if self.storage in IN_DRAFT:
            self._write(offset, data)
        while self.storage is Storage.TAIL and self.in_memory > TAIL_BYTES:
            self._forget_oldest()
            self.has_lost_bytes = True

    def keep_in(self, draft: Path, file: MediaFile) -> None:
        self.draft, self.file = draft, file
        self.note(StorageEvent.OPENED)
        for offset, data in self._blocks:
            self._write(offset, data)

    def restore(self, draft: tuple[Path, MediaFile] | None, edges: list[int], end: int) -> None:
        """Go on from an earlier fetch, whose bytes are in `draft` or were thrown away."""
        self.arrived, self._written, self.end = Spans(edges), Spans(edges), end
        if draft:
            self.keep_in(*draft)
        else:
            self.note(StorageEvent.DECLINED)

    def on_disk(self, offset: int) -> int:
        """How many bytes from `offset` on can be read from the file."""
        return self._written.first_absent(offset) - offset if self.file else 0

    def from_memory(self, offset: int, limit: int) -> bytes:
        for start, data in self._blocks:
            if start <= offset < start + len(data):
                return data[offset - start : offset - start + limit]
        return b""

    def _write(self, offset: int, data: bytes) -> None:
        def done(succeeded: bool) -> None:
            if not succeeded:
                self.note(StorageEvent.NO_ROOM)
            elif self.storage in IN_DRAFT:
                self._written.add(offset, offset + len(data))
                self._forget_oldest()

        assert self.file
        self._disk.write(self.file, offset, data, done)

    def _forget_oldest(self) -> None:
        self.in_memory -= len(self._blocks.popleft()[1])
