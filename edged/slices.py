"""Long loops on the event loop, cut so that players are served in between.

A thread would be worse: Python code holds the interpreter's lock for 5 ms at a time, and the loop would wait that
long after each of its system calls.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

SLICE_SECONDS = 0.0005

Item = TypeVar("Item")


async def in_slices(items: Iterable[Item]) -> AsyncIterator[Item]:
    """Each item. The time that the caller spends on them counts toward the slice."""
    end = time.perf_counter() + SLICE_SECONDS
    for item in items:
        yield item
        if time.perf_counter() > end:
            await asyncio.sleep(0)
            end = time.perf_counter() + SLICE_SECONDS
