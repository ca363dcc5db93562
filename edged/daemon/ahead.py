"""The job that fetches ahead: one video at a time, as the core's plan names them."""

import asyncio
from collections.abc import Awaitable, Callable

from edged.live.edge import LiveEdge
from edged.units import Hours

CHECK_SECONDS = 2.0
PAUSE_SECONDS = (2.0, 10.0, 60.0, 600.0)  # after 1, 2, 3 and more fetches in a row that failed or were refused

Fetch = Callable[[str], Awaitable[int | None]]


async def fetch_ahead(edge: LiveEdge, fetch: Fetch, hours: Hours | None = None) -> None:
    """Runs until it is cancelled. `fetch` gives the video's size, if it arrived whole."""
    failures = 0
    while True:
        is_time = not hours or hours.contain(edge.clock.now())
        arrived = await fetch_next(edge, fetch) if is_time else None
        if arrived is None:
            await asyncio.sleep(CHECK_SECONDS)
        elif arrived:
            failures = 0
            await asyncio.sleep(0)
        else:
            failures = min(failures + 1, len(PAUSE_SECONDS))
            await asyncio.sleep(PAUSE_SECONDS[failures - 1])


async def fetch_next(edge: LiveEdge, fetch: Fetch) -> bool | None:
    """Whether the plan's next video arrived, or None if the plan has none."""
    edge.plan.update()
    plan, slots = edge.core.ahead, edge.catalog.index.slots
    slot = plan.take(edge.clock.now(), {slots[video] for video in edge.catalog.dead.avoided(edge.clock.now())})
    if slot is None:
        return None
    size = None
    try:
        size = await fetch(edge.catalog.index.ids[slot])
    finally:
        if size is not None:
            plan.arrived(slot, size)
            edge.learning.has_news = True
        else:
            plan.give_back(slot)
    return size is not None
