"""Plays a trace against a running daemon, over HTTP."""

import asyncio
import secrets
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from urllib.parse import quote

import aiohttp
import numpy as np
from yarl import URL

from edged.core.arrays import Bools
from edged.errors import UserError
from edged.net.urls import absolute_url
from edged.parsing.text import quoted
from edged.replay.readers.trace import Trace

PLAYERS = 16  # requests under way at once; with more due, the feed falls behind the trace's pace
TIMEOUT = aiohttp.ClientTimeout(sock_connect=10, sock_read=60)


@dataclass(frozen=True)
class Fed:
    played: Bools  # of each request: whether the whole answer came
    hits: Bools
    failures: Counter[str]  # of the others, by HTTP status or "cut short"


async def feed(
    trace: Trace, url: str, speed: float | None = None, progress: Callable[[int], object] = lambda done: None
) -> Fed:
    """Request every video of the trace, whatever its edge. `speed` is seconds of trace for each real second.

    Without a speed, each request leaves as soon as the one before has ended.
    """
    if speed is not None and not speed > 0:
        raise UserError(f"the speed is {speed}: it must be above 0")
    base = _base(url)
    fed = Fed(np.zeros(len(trace), np.bool_), np.zeros(len(trace), np.bool_), Counter())
    requests, run, clock = iter(range(len(trace))), secrets.token_hex(4), asyncio.get_running_loop().time
    start = clock()

    async def player(session: aiohttp.ClientSession) -> None:
        for request in requests:
            if speed is not None:
                await asyncio.sleep(start + (trace.times.item(request) - trace.times.item(0)) / speed - clock())
            video = quote(trace.video_ids[trace.videos.item(request)], safe="")
            # The daemon takes one player's repeated requests for one view, and tells players apart by this header.
            headers = {"User-Agent": f"edged-replay/{run}.{request}"}
            await _play(session.get(URL(f"{base}/v/{video}", encoded=True), headers=headers), request, fed)
            progress(1)

    try:
        async with aiohttp.ClientSession(timeout=TIMEOUT) as session, asyncio.TaskGroup() as group:
            for number in range(1 if speed is None else PLAYERS):
                group.create_task(player(session), name=f"player {number}")
    except* aiohttp.ClientConnectorError:
        raise UserError(f"cannot connect to {base}: is edged serve running there?") from None
    if not fed.played.any():
        found = ", ".join(fed.failures)
        raise UserError(f"{base} played nothing ({found}): is it an edge whose catalog has the trace's ids?")
    return fed


def _base(url: str) -> str:
    try:
        return absolute_url(url).rstrip("/")
    except ValueError as error:
        raise UserError(f"{quoted(url)} {error}") from None


async def _play(asking: AbstractAsyncContextManager[aiohttp.ClientResponse], request: int, fed: Fed) -> None:
    try:
        async with asking as response:
            async for _ in response.content.iter_any():
                pass
    except aiohttp.ClientConnectorError:
        raise
    except (aiohttp.ClientError, TimeoutError):
        fed.failures["cut short"] += 1
        return
    if response.status == 200:
        fed.played[request] = True
        fed.hits[request] = response.headers.get("Cache-Status", "").startswith("edged; hit")
    else:
        fed.failures[str(response.status)] += 1
