"""Feeds the queue with the videos that the core's plan names."""

import asyncio
from collections import Counter

from edged.background.downloads import Downloads
from edged.kinds import BatchKind
from edged.live.ahead import LivePlan
from edged.store.lists import QueueState
from edged.store.unfinished import new_key

CHECK_SECONDS = 2.0
MAX_WAITING = 64  # of one host, so that one which is down holds up no other


async def fetch_ahead(plan: LivePlan, downloads: Downloads) -> None:
    """Runs until it is cancelled."""
    while True:
        await asyncio.sleep(0 if await fetch_next(plan, downloads) else CHECK_SECONDS)


async def fetch_next(plan: LivePlan, downloads: Downloads) -> bool:
    """Give one video a try, if any may have one. It is fetched even if it is cached.

    This returns with the last byte. Waiting for the cache too would show whether it has kept the video.
    """
    while not (fetch := downloads.begin_next(BatchKind.AHEAD)):
        if downloads.obstacle(BatchKind.AHEAD, "", downloads.conditions()):
            return False
        queued = [batch for batch in downloads.queue.batches.values() if batch.kind is BatchKind.AHEAD]
        waiting = Counter(batch.host for batch in queued if batch.state is not QueueState.GIVEN_UP)
        crowded = [batch.real for batch in queued if waiting[batch.host] >= MAX_WAITING]
        if (video := plan.take([batch.real for batch in queued], with_their_hosts=crowded)) is None:
            return False
        downloads.add(new_key(), BatchKind.AHEAD, (video,), video)
    member = fetch.members[0]
    while not member.download.is_finished:
        await member.download.news.wait(0.25)
    if member.download.failure:
        await fetch.ended.wait()  # so that the queue knows of it before another begins
    else:
        plan.arrived(member.video, member.download.body.end)
    return True
