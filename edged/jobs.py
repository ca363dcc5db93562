"""Work in the background. A job runs until it is cancelled."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

RETRY_SECONDS = 60.0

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
