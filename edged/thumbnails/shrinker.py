"""The daemon's side of `shrink.py`."""

import asyncio
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from contextlib import suppress
from pathlib import Path

PATIENCE_SECONDS = 60  # for one image, at the lowest priority on a busy machine
MAX_PICTURE = 1 << 18  # bytes; noise at the full size takes half of this


class Shrinker:
    """Starts the program for the first image, and again after one that has crashed it."""

    def __init__(self) -> None:
        self._process: Process | None = None

    async def shrunk(self, data: bytes) -> bytes | None:
        """A small JPEG, empty if `data` is no image, or None if the program failed."""
        if self._process is None:
            program = Path(__file__).with_name("shrink.py")
            self._process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", program, stdin=PIPE, stdout=PIPE, stderr=DEVNULL
            )
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        with suppress(OSError, asyncio.IncompleteReadError):
            async with asyncio.timeout(PATIENCE_SECONDS):
                requests.write(len(data).to_bytes(4) + data)
                await requests.drain()
                if (length := int.from_bytes(await answers.readexactly(4))) <= MAX_PICTURE:
                    return await answers.readexactly(length)
        await self.close()
        return None

    async def close(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
