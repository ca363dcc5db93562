"""A thread for one file's writes, so that they keep their order and a slow file delays no other."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from edged.errors import UserError

logger = logging.getLogger(__name__)


class WriteFailed(UserError):
    """A change is not on disk."""


class WriterThread:
    def __init__(self, file: str) -> None:
        self.file = file
        self.fault: str | None = None  # why the latest write failed
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=file)

    async def write(self, job: Callable[[], object]) -> None:
        """Wait for `job`. It runs to its end even if the caller is cancelled."""
        if fault := await asyncio.shield(asyncio.wrap_future(self._thread.submit(self._attempt, job))):
            raise WriteFailed(fault)

    async def try_write(self, job: Callable[[], object]) -> bool:
        """The same, for a caller that can do without: the failure is logged and shown."""
        try:
            await self.write(job)
        except WriteFailed:
            return False
        return True

    def write_soon(self, job: Callable[[], object]) -> None:
        self._thread.submit(self._attempt, job)

    def write_now(self, job: Callable[[], object]) -> None:
        """Blocks, so it is for the start alone."""
        self._thread.submit(self._attempt, job).result()

    def close(self) -> None:
        """Waits for all writes."""
        self._thread.shutdown()

    def _attempt(self, job: Callable[[], object]) -> str | None:
        try:
            job()
        except (sqlite3.Error, OSError, UserError) as error:
            fault = f"cannot write {self.file}: {getattr(error, 'strerror', None) or error}"
            if fault != self.fault:
                logger.error("%s", fault)
            self.fault = fault
        else:
            self.fault = None
        return self.fault
