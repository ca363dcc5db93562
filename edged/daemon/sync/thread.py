"""Runs a coroutine on an event loop of its own, so that its parsing and its SQLite calls hold up no player."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress


async def in_own_thread(work: Callable[[], Awaitable[None]], name: str) -> None:
    """If the caller is cancelled, so is the work, and the caller waits until it has let go of its files."""
    loop, ended = asyncio.new_event_loop(), Future[None]()

    async def perform() -> None:
        await work()

    def run() -> None:
        try:
            ended.set_result(loop.run_until_complete(task))
        except BaseException as error:
            ended.set_exception(error)
        finally:
            loop.run_until_complete(loop.shutdown_asyncgens())
            loop.close()

    task = loop.create_task(perform(), name=name)
    threading.Thread(target=run, name=name).start()
    waiting = asyncio.wrap_future(ended)
    try:
        await asyncio.shield(waiting)
    except asyncio.CancelledError:
        with suppress(RuntimeError):  # its loop has closed already
            loop.call_soon_threadsafe(task.cancel)
        await asyncio.gather(waiting, return_exceptions=True)
        raise
