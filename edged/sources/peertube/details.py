"""Asking about videos one by one, where no bulk route has answered. The listings alone decide which."""

import time
from collections.abc import Sequence

from msgspec.structs import replace

from edged.sources.client import ListingClient, Unavailable, Unsuited, item
from edged.sources.describe import UNREADABLE, own_name
from edged.sources.entry import Caption
from edged.sources.peertube.api import ApiCaption, ApiPage, ApiVideo
from edged.sources.peertube.listing import read_total
from edged.sources.peertube.videos import NOT_PUBLIC, note_details
from edged.sources.records import Need, Record
from edged.sources.run import SyncRun

FAULTS_IN_A_ROW = 3
_GONE = (401, 403, 404, 410)


async def resolve(run: SyncRun, need: Need, cap: int) -> None:
    """For each video in such need or worse."""
    if run.left(cap):
        await read(run, run.records.in_need(need), cap)


async def read(run: SyncRun, videos: Sequence[str], cap: int) -> None:
    faults = 0
    for done, video in enumerate(videos, 1):
        if not run.left(cap) or not (record := run.records.get(video)):
            return
        try:
            await look_up(run, record)
            faults = 0
        except Unsuited:
            _put_off(run, record)
        except Unavailable as fault:
            faults += 1
            if fault.wait is not None or (faults > FAULTS_IN_A_ROW and record.need >= Need.EDITED):
                raise
            if faults > FAULTS_IN_A_ROW:
                return  # the rest can wait
            await read_total(run)  # if this fails too the fault is the site's, and the sync resumes later
            _put_off(run, record)
        await run.checkpoint("reading media URLs", done, len(videos))


async def look_up(run: SyncRun, record: Record) -> None:
    """Bring one record into step with the video's details."""
    if video := await _details(run.client, _url(run, record)):
        note_details(run, record, video)
    else:
        record.left_out, record.need = NOT_PUBLIC, Need.NOTHING
        run.records.update(record)


async def is_gone(run: SyncRun, record: Record) -> bool:
    video = await _details(run.client, _url(run, record))
    return not (video and video.is_public)


async def read_captions(run: SyncRun, cap: int) -> None:
    videos = run.records.select("SELECT id FROM records WHERE need = ? ORDER BY views DESC", Need.CAPTIONS)
    refusals = faults = 0
    for done, (video,) in enumerate(videos, 1):
        if not run.left(cap) or faults >= FAULTS_IN_A_ROW or not (record := run.records.get(video)):
            return
        if refusals < FAULTS_IN_A_ROW:
            try:
                page = await run.client.json(f"{_url(run, record)}/captions", ApiPage)
            except Unsuited:
                refusals += 1
            except Unavailable as fault:
                if fault.wait is not None:
                    raise
                faults += 1  # the video plays without them, and they are asked for when it is next read
            else:
                tracks = filter(None, (item(raw, ApiCaption) for raw in page.data))
                found = (Caption(str(one.language.id), one.file_url or one.caption_path or "") for one in tracks)
                record.entry, refusals, faults = replace(record.entry, captions=tuple(found)), 0, 0
        record.need = Need.NOTHING
        run.clean(record)
        run.records.update(record)
        await run.checkpoint("reading captions", done, len(videos))


def _put_off(run: SyncRun, record: Record) -> None:
    """A URL that it had stays, and a later sync asks again, after the others."""
    record.left_out = record.left_out if record.entry.url else UNREADABLE
    record.need, record.resolved = Need.CONFIRMING, time.time()
    run.records.update(record)


async def _details(client: ListingClient, url: str) -> ApiVideo | None:
    """None if the site shows no such video to the public."""
    try:
        return await client.json(url, ApiVideo)
    except Unsuited as refusal:
        if refusal.status in _GONE:
            return None
        raise


def _url(run: SyncRun, record: Record) -> str:
    return f"{run.progress.site}/api/v1/videos/{own_name(record.entry.id)}"
