"""The order in which a PeerTube site is asked, so that a sync takes few requests.

One request to the list gives 100 videos, but no media URL. Those come from, in order of preference:
- an account's outbox: 50 videos, whole, though PeerTube plans to drop this;
- the sitemap: every URL, from version 7, but no captions, sizes or disabled downloads;
- a video's details: one URL, and its captions take another request.
"""

import math
import time

from edged.sources.client import ListingClient, Unsuited, decoded
from edged.sources.peertube import details, listing, playlists, sitemap
from edged.sources.peertube.api import ApiPage
from edged.sources.peertube.outbox import Outboxes
from edged.sources.records import Need
from edged.sources.run import HOURLY_REQUESTS, WHOLE_REQUESTS, SyncRun

SMALL = 800  # videos; up to here the whole list costs no more than its new and trending pages
LARGE = 10_000  # from here the list and the outboxes together cost too much for a first sync
FEW = 50  # videos that may as well be asked about one by one


async def recognise(client: ListingClient, origin: str) -> str:
    """The origin of the site's API. Raises Unsuited if there is none."""
    document = await client.get(listing.list_url(origin, 0, 1))
    decoded(document, ApiPage)
    site, found, _ = document.url.partition("/api/v1/videos")
    if not found:
        raise Unsuited("it is no PeerTube site")
    return site


async def sync(run: SyncRun) -> None:
    outboxes, daily = Outboxes(run), run.whole_is_due
    if not (daily or run.progress.under_way or run.records.count() <= SMALL) and await listing.read_fresh(run):
        await _resolve(run, outboxes, Need.URL, HOURLY_REQUESTS)
        await _resolve(run, outboxes, Need.CONFIRMING, HOURLY_REQUESTS)
        return
    run.begin_whole()
    if not await _discover_in_bulk(run) and (missing := await listing.read_all(run)):
        run.warnings.append(f"its list lacked {missing:,} of the {run.progress.steps['total']:,} videos it claims")
        await details.keep_unless_gone(run)
    run.records.remove_unlisted()
    need = Need.RECHECK if daily else Need.EDITED
    if sum(pages for _, _, pages in outboxes.costs(need)) + run.client.requests <= WHOLE_REQUESTS:
        await outboxes.resolve(need, math.inf)
    if run.records.count("need >= ? AND need != ?", Need.CONFIRMING if daily else need, Need.EDITED) > FEW:
        await sitemap.resolve(run)
    await _resolve(run, outboxes, need, math.inf)
    # What a sitemap left open is filled in over the following syncs.
    budget = WHOLE_REQUESTS if daily else HOURLY_REQUESTS
    await outboxes.resolve(Need.CONFIRMING, budget)
    if run.progress.whole_at or run.records.count("need = ?", Need.CONFIRMING) <= FEW:
        await _resolve(run, outboxes, Need.CONFIRMING, budget)
    if daily:
        await playlists.read(run)
        run.progress.whole_at = time.time()
    run.progress.under_way = False


async def _discover_in_bulk(run: SyncRun) -> bool:
    """Whether a large site's first sync has found every video without reading the list."""
    steps = run.progress.steps
    if run.progress.whole_at or "list" in steps:
        return False
    if "discovered" not in steps:
        if await listing.read_total(run) <= LARGE or run.records.count() or await sitemap.has_media(run):
            steps["list"] = 0
            return False
        steps["discovered"] = 0
    steps["discovered"] = steps["discovered"] or int(await Outboxes(run).discover())
    if not steps["discovered"]:
        run.begin_whole(resume=False)  # or the list would seem to repeat itself
        run.progress.steps["list"] = 0
    return bool(steps["discovered"])


async def _resolve(run: SyncRun, outboxes: Outboxes, need: Need, budget: float) -> None:
    await outboxes.resolve(need, budget)
    await details.resolve(run, need, budget)
    await details.read_captions(run, budget)
