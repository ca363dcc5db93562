"""Sends the early batch of a show's next episode when it is due. `core/next_episode.py` has the rule."""

import asyncio

from edged.background.downloads import Downloads
from edged.core.next_episode import STAYED_AFTER, Plan
from edged.fetch.batches.dispatch import Dispatch
from edged.jobs import wind_down
from edged.kinds import BatchKind
from edged.live.allowance import Allowance
from edged.live.cache_index import CacheIndex
from edged.live.catalog import LiveCatalog
from edged.live.decisions import Decisions
from edged.playback.misses import Misses
from edged.playback.views import View, Viewer
from edged.store.writer import WriteFailed

MAX_PLANS = 64


class NextEpisodes:
    def __init__(
        self,
        decisions: Decisions,
        catalog: LiveCatalog,
        cached: CacheIndex,
        downloads: Downloads,
        misses: Misses,
        allowance: Allowance,
    ) -> None:
        self._decisions, self._catalog, self._cached = decisions, catalog, cached
        self._downloads, self._misses, self._allowance = downloads, misses, allowance
        self._awaiting: dict[Viewer, asyncio.Task[None]] = {}  # the plans that the viewer's next view drops
        self._tasks: set[asyncio.Task[None]] = set()

    def plan(self, video: str, viewer: Viewer, view: View) -> None:
        """A view has begun."""
        if earlier := self._awaiting.pop(viewer, None):
            earlier.cancel()
        if self._cached.is_of_a_list(video):
            return  # the provider does not know when it plays, and would learn that
        if len(self._tasks) < MAX_PLANS and (plan := self._decisions.plan_next(video)):
            task = self._awaiting[viewer] = asyncio.create_task(
                self._carry_out(plan, viewer, view), name="next episode"
            )
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def close(self) -> None:
        await wind_down(self._tasks)

    async def _carry_out(self, first: Plan, viewer: Viewer, view: View) -> None:
        await asyncio.sleep(first.delay)
        del self._awaiting[viewer]
        played = view.share_read * self._catalog.index.metadata.seconds(first.after)
        if view.share_read < 1 and played < min(first.delay, STAYED_AFTER):
            return
        if self._misses.circle and await self._misses.circle.bring_next(first.after):
            return
        plan: Plan | None = first._replace(delay=0)
        while plan:
            await asyncio.sleep(plan.delay)
            async with self._downloads.dispatcher.deciding:
                plan = await self._send(plan)

    async def _send(self, plan: Plan) -> Plan | None:
        """Returns the plan that follows, whoever watches what."""
        if self._allowance.is_spent:
            return None
        try:
            drawn = await self._decisions.draw_next(plan)
        except WriteFailed:  # it is logged and shown, and a miss would say so too
            return None
        if drawn is None:
            return None
        batch, early = drawn
        self._cached.save_up_next()
        self._downloads.send(BatchKind.NEXT_EPISODE, Dispatch.drawn(batch))
        return early.then
