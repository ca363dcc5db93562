"""Work in the background. A job runs until it is cancelled."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection
from typing import Any

RETRY_SECONDS = 60.0
CANCEL_SECONDS = 15.0  # that a cancelled task gets to clean up
_CANCEL_AGAIN_SECONDS = 5.0

Job = Callable[[], Awaitable[None]]

logger = logging.getLogger(__name__)


async def keep_running(name: str, job: Job) -> None:
    """A fault in a background job must not stop playback."""
    while True:
        try:
            await job()
        except Exception:
            logger.exception("The job %r failed, and starts again in a minute", name)
        await asyncio.sleep(RETRY_SECONDS)


async def repeat(seconds: float, step: Job) -> None:
    while True:
        await asyncio.sleep(seconds)
        await step()


async def wind_down(tasks: Collection[asyncio.Task[Any]], patience: float = 0) -> None:
    """Wait so many seconds for tasks to end, and cancel the rest. One that does not end even then is left behind."""
    pending = {task for task in tasks if not task.done()}
    if pending and patience:
        pending = (await asyncio.wait(pending, timeout=patience))[1]
    clock = asyncio.get_running_loop().time
    deadline = clock() + CANCEL_SECONDS
    while pending and clock() < deadline:
        for task in pending:
            task.cancel()  # again and again, since a library may swallow a cancellation
        pending = (await asyncio.wait(pending, timeout=_CANCEL_AGAIN_SECONDS))[1]
    for task in pending:
        logger.error("The task %r did not stop", task.get_name())
