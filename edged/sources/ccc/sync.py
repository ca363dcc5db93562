"""The order in which the site is asked: its talks, then all its files or else each talk's details."""

import time
from contextlib import suppress

from edged.sources.ccc import paging
from edged.sources.ccc.paging import TalkList, Walk, check_site
from edged.sources.ccc.talks import Talk, has_listed_file, note_details, note_recording, note_talk
from edged.sources.channels import name_channels
from edged.sources.client import ListingClient, Unavailable, Unsuited, api_origin
from edged.sources.describe import NO_MEDIA, UNREADABLE, own_name
from edged.sources.records import Need, Record
from edged.sources.run import MAX_CONFIRMED, SyncRun

SMALL_PAGES = 4  # of talks; such a site is listed whole at every sync
FILES_PER_TALK = 6  # about; it decides whether the list of files is cheaper than asking about each talk


async def recognise(client: ListingClient, origin: str) -> str:
    return await api_origin(client, f"{origin}/public/events?per_page=1", TalkList)


async def sync(run: SyncRun) -> None:
    if run.whole_is_due or run.progress.under_way or run.records.count() <= SMALL_PAGES * paging.PAGE:
        run.begin_whole()
        await _list_talks(run)
        await _list_files(run)
    else:
        for page in ("recent", f"popular?year={time.gmtime().tm_year}"):
            with suppress(Unsuited):
                for raw in (await run.client.json(f"{run.progress.site}/public/events/{page}", TalkList)).events:
                    note_talk(run, raw)
    name_channels(run.records)
    caps = run.caps()
    for need, cap in ((Need.URL, caps.missing), (Need.EDITED, caps.repairs), (Need.RECHECK, caps.upkeep)):
        await _read_details(run, need, cap)
    run.end()


async def look_up(run: SyncRun, record: Record) -> None:
    """Bring one record into step with the talk's details."""
    if talk := await _details(run, record):
        note_details(run, record, talk)
    else:
        run.records.remove("id = ?", record.entry.id)


async def _list_talks(run: SyncRun) -> None:
    """Talks move between pages as they are viewed, so a walk that ends short is made once more."""
    walk, progress = Walk(run, "events"), run.progress

    def missing() -> int:
        return max(walk.total - run.listed() - progress.unreadable.get(UNREADABLE, 0), 0)

    await walk.read("listing talks", note_talk)
    if missing() > walk.lost and "again" not in progress.steps:
        walk.rewind()
        progress.steps["again"], progress.unreadable = 1, {}
        await walk.read("listing talks", note_talk)
    has_gaps = bool(missing() or walk.lost)
    if has_gaps:
        run.warnings.append("its list of talks had gaps")
    # Even a full count can hide a talk that was missed, if another was deleted once it had been listed.
    if has_gaps or run.records.count() - run.listed() <= MAX_CONFIRMED:
        await run.keep_unless_gone(_is_gone)
    run.records.remove_unlisted()


async def _list_files(run: SyncRun) -> None:
    """Daily, whatever the talks' timestamps say; and else where that is cheaper than their details."""
    walk, pages = Walk(run, "recordings"), run.records.count() * FILES_PER_TALK / paging.PAGE
    is_cheaper = run.records.count("need >= ?", Need.EDITED) > 2 + pages
    if not (run.whole_is_due or is_cheaper or "recordings" in run.progress.steps):
        return
    with suppress(Unsuited):
        await walk.read("reading media URLs", note_recording)
    is_whole = run.progress.steps.get("recordings") == 0 and not walk.lost
    if walk.lost:
        run.warnings.append("its list of files had gaps")
    unmet = [record.entry.id for record in run.records.where() if not has_listed_file(run, record)]
    for record in filter(None, map(run.records.get, unmet)):
        if record.entry.url:
            record.need = Need.EDITED
        elif is_whole:
            record.need, record.left_out = Need.NOTHING, record.left_out or NO_MEDIA
        run.records.update(record)


async def _read_details(run: SyncRun, need: Need, cap: int) -> None:
    videos = run.records.in_need(need)
    for done, video in enumerate(videos, 1):
        if not run.left(cap) or not (record := run.records.get(video)):
            return
        try:
            await look_up(run, record)
        except (Unsuited, Unavailable) as fault:
            if isinstance(fault, Unavailable):
                await check_site(run, fault)
            # A URL that it had stays, and the next daily sync asks again.
            record.need, record.left_out = Need.NOTHING, "" if record.entry.url else UNREADABLE
            record.resolved = time.time()
            run.records.update(record)
        await run.checkpoint("reading media URLs", done, len(videos))


async def _is_gone(run: SyncRun, record: Record) -> bool:
    return await _details(run, record) is None


async def _details(run: SyncRun, record: Record) -> Talk | None:
    """None if the site has no such talk."""
    try:
        return await run.client.json(f"{run.progress.site}/public/events/{own_name(record.entry.id)}", Talk)
    except Unsuited as refusal:
        if refusal.status in (404, 410):
            return None
        raise
