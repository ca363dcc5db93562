"""The order in which a PeerTube site is asked, so that a sync takes few requests and spends them on repairs first.

One request to the list gives 100 videos, but no media URL. Those come from, in order of preference:
- an account's outbox: 50 videos, whole, but in version 8 only their addresses;
- the sitemap: every URL, from version 7, but no captions, sizes or disabled downloads;
- a video's details: one URL, and its captions take another request.
"""

from edged.sources.channels import name_channels
from edged.sources.client import ListingClient, api_origin
from edged.sources.peertube import details, listing, playlists, sitemap
from edged.sources.peertube.api import ApiPage
from edged.sources.peertube.outbox import Outboxes
from edged.sources.records import Need
from edged.sources.run import Caps, SyncRun

SMALL = 800  # videos; up to here the whole list costs no more than its new and trending pages
LARGE = 10_000  # from here the list and the outboxes together cost too much for a first sync
FEW = 50  # videos that may as well be asked about one by one


async def recognise(client: ListingClient, origin: str) -> str:
    return await api_origin(client, listing.list_url(origin, 0, 1), ApiPage)


async def sync(run: SyncRun) -> None:
    outboxes, is_daily = Outboxes(run), run.whole_is_due
    if is_daily or run.progress.under_way or run.records.count() <= SMALL or not await listing.read_fresh(run):
        await _list_whole(run)
    name_channels(run.records)
    caps = run.caps()
    await _repair(run, outboxes, caps.less(playlists.REQUESTS) if is_daily else caps)
    if is_daily:
        await playlists.read(run)
    await _resolve(run, outboxes, Need.RECHECK, caps.upkeep)
    await _keep_up(run, outboxes, caps)
    run.end()


async def _list_whole(run: SyncRun) -> None:
    run.begin_whole()
    if not await _discover_in_bulk(run) and (missing := await listing.read_all(run)):
        run.warnings.append(f"its list lacked {missing:,} of the {run.progress.steps['total']:,} videos it claims")
        await run.keep_unless_gone(details.is_gone)
    run.records.remove_unlisted()


async def _discover_in_bulk(run: SyncRun) -> bool:
    """Whether a large site's first sync has found every video without reading the list."""
    steps = run.progress.steps
    if run.progress.whole_at or "list" in steps:
        return False
    if "discovered" not in steps:
        if await listing.read_total(run) <= LARGE or run.records.count() or await sitemap.may_have_media(run):
            steps["list"] = 0
            return False
        steps["discovered"] = 0
    steps["discovered"] = steps["discovered"] or int(await Outboxes(run).discover())
    if not steps["discovered"]:
        run.begin_whole(resume=False)  # or the list would seem to repeat itself
        run.progress.steps["list"] = 0
    return bool(steps["discovered"])


async def _repair(run: SyncRun, outboxes: Outboxes, caps: Caps) -> None:
    """Find the URLs that are missing, and those that may have changed."""
    if outboxes.pages(Need.EDITED) <= run.left(caps.repairs):
        await outboxes.resolve(Need.EDITED, caps.repairs)
    cap_for_missing = caps.missing
    if _sitemap_is_worth_reading(run):
        is_needed = run.records.count("need >= ?", Need.EDITED) > run.left(caps.repairs)
        if not await sitemap.resolve(run, patient=is_needed) and is_needed:
            run.warnings.append("its sitemap did not answer, and is asked for again at the next sync")
            cap_for_missing = caps.repairs
    await _resolve(run, outboxes, Need.URL, cap_for_missing)
    await _resolve(run, outboxes, Need.EDITED, caps.repairs)


def _sitemap_is_worth_reading(run: SyncRun) -> bool:
    """Daily it shows the files that were renamed with no mark of a change, as a new caption does it."""
    if run.whole_is_due:
        return len(run.unchecked()) > FEW
    return (run.progress.under_way or run.progress.is_behind) and run.records.count("need >= ?", Need.EDITED) > FEW


async def _keep_up(run: SyncRun, outboxes: Outboxes, caps: Caps) -> None:
    """With the requests that are left: what a sitemap left open, the videos longest unread, and captions."""
    is_first = run.progress.whole_at is None
    lacks_only_captions = not run.records.count("need > ?", Need.CAPTIONS)
    without_captions = run.records.count("need = ?", Need.CAPTIONS)
    cap = caps.upkeep - min(without_captions, run.left(caps.upkeep) // 4)
    await outboxes.resolve(Need.CONFIRMING, cap)
    if is_first and run.records.count("need = ?", Need.CONFIRMING) > run.left(cap):
        return  # they play already, and one sync could not confirm them all
    await details.resolve(run, Need.CONFIRMING, cap)
    if run.whole_is_due:
        await details.read(run, await outboxes.review(run.unchecked(), cap), cap)
    await details.read_captions(run, caps.missing if is_first and lacks_only_captions else caps.upkeep)


async def _resolve(run: SyncRun, outboxes: Outboxes, need: Need, cap: int) -> None:
    await outboxes.resolve(need, cap)
    await details.resolve(run, need, cap)
