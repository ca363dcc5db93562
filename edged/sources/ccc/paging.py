"""The site's lists. They have no fixed order, and one item that the site cannot write spoils its whole page."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from msgspec import Raw, Struct

from edged.sources.client import Document, SyncError, Unavailable, decoded
from edged.sources.run import SyncRun

PAGE = 256  # the most that it gives
MAX_PAGES = 5000
IDLE_PAGES = 3  # in a row, that are empty or repeat an earlier one
FAILED_PAGES = 4  # in a row, of which no part can be had: the list is then given up
NARROWING_REQUESTS = 200  # in one walk, for the parts of pages that fail


class TalkList(Struct):
    events: list[Raw]


class _RecordingList(Struct):
    recordings: list[Raw]


class _Part(NamedTuple):
    items: list[Raw]
    has_more: bool | None  # None if that is unknown


async def check_site(run: SyncRun, fault: Unavailable) -> None:
    """Raises Unavailable if the fault is the whole site's. The sync then resumes later."""
    if fault.wait is not None:
        raise fault
    await run.client.get(f"{run.progress.site}/public/events?per_page=1")


class Walk:
    """One reading of a list, which can resume."""

    def __init__(self, run: SyncRun, name: str) -> None:
        self._run, self._name, self._steps = run, name, run.progress.steps
        self._narrowings = 0

    @property
    def total(self) -> int:
        """How many items the site says that the list has, or 0."""
        return self._steps.get(f"total of {self._name}", 0)

    @property
    def lost(self) -> int:
        """At most so many items lay on pages that failed or were empty."""
        return self._steps.get(f"gaps in {self._name}", 0)

    def rewind(self) -> None:
        self._steps[self._name], self._steps[f"gaps in {self._name}"] = 1, 0

    async def read(self, step: str, note: Callable[[SyncRun, Raw], None]) -> None:
        run, steps, pages = self._run, self._steps, set[int]()
        idle = failed = 0
        while (number := steps.get(self._name, 1)) > 0:
            items, has_more = await self._read_page(number)
            for raw in items:
                note(run, raw)
            run.check_size(run.listed())
            if has_more is None:
                failed = 0 if items else failed + 1
                has_more = number * PAGE < self.total if self.total else failed < FAILED_PAGES
            else:
                digest = hash(b"".join(items))
                idle, failed = idle + 1 if not items or digest in pages else 0, 0
                pages.add(digest)
                if has_more and not items:
                    self._lose(PAGE)
            if number >= MAX_PAGES or (idle >= IDLE_PAGES and has_more):
                run.progress.under_way = False
                raise SyncError("its lists repeat themselves or do not end")
            steps[self._name] = number + 1 if has_more else 0
            await run.checkpoint(step, (number - 1) * PAGE + len(items), self.total or None)

    async def _read_page(self, number: int) -> _Part:
        try:
            return await self._get(PAGE, number)
        except Unavailable as fault:
            await check_site(self._run, fault)
        return await self._narrow(PAGE, number)

    async def _narrow(self, size: int, number: int) -> _Part:
        """Ask for each half of a page that has failed, and so on down to the one item that cannot be had."""
        if size % 2 or self._narrowings >= NARROWING_REQUESTS:
            self._lose(size)
            return _Part([], None)
        items: list[Raw] = []
        for half in (2 * number - 1, 2 * number):
            self._narrowings += 1
            try:
                part = await self._get(size // 2, half)
            except Unavailable as fault:
                if fault.wait is not None:
                    raise
                part = await self._narrow(size // 2, half)
            items += part.items
            if part.has_more is False:
                break
        return _Part(items, part.has_more)

    async def _get(self, size: int, number: int) -> _Part:
        url = f"{self._run.progress.site}/public/{self._name}?per_page={size}&page={number}"
        document = await self._run.client.get(url, patient=False)
        with suppress(ValueError):
            self._steps[f"total of {self._name}"] = min(max(int(document.total or ""), 0), MAX_PAGES * PAGE)
        return _Part(self._items(document), bool(document.next_url))

    def _items(self, document: Document) -> list[Raw]:
        if document.body.lstrip().startswith(b"["):
            return decoded(document, list[Raw])
        if self._name == "events":
            return decoded(document, TalkList).events
        return decoded(document, _RecordingList).recordings

    def _lose(self, items: int) -> None:
        self._steps[f"gaps in {self._name}"] = self.lost + items
