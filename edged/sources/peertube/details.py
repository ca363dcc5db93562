"""Asking about videos one by one, where no bulk route has answered. Which ones follows from the list alone."""

from msgspec.structs import replace

from edged.sources.client import Unavailable, Unsuited, item
from edged.sources.describe import UNREADABLE
from edged.sources.entry import Caption
from edged.sources.peertube.api import ApiCaption, ApiPage, ApiVideo
from edged.sources.peertube.listing import read_total
from edged.sources.peertube.videos import NOT_PUBLIC, note_details, uuid_of
from edged.sources.records import Need, Record
from edged.sources.run import SyncRun

FAULTS_IN_A_ROW = 3
MAX_CONFIRMED = 100
_GONE = (401, 403, 404, 410)


async def resolve(run: SyncRun, need: Need, budget: float) -> None:
    """For each video in such need or worse, the most urgent first and then the most viewed."""
    videos = run.records.select("SELECT id FROM records WHERE need >= ? ORDER BY need DESC, views DESC", need)
    faults = 0
    for done, (video,) in enumerate(videos, 1):
        if run.client.requests >= budget or not (record := run.records.get(video)):
            return
        try:
            note_details(run, record, await _details(run, record))
            faults = 0
        except (Unsuited, Unavailable) as fault:
            if isinstance(fault, Unavailable):
                faults += 1
                if fault.wait is not None or (faults > FAULTS_IN_A_ROW and record.need > Need.CONFIRMING):
                    raise
                if faults > FAULTS_IN_A_ROW:
                    return  # the rest can wait
                await read_total(run)  # if this fails too the fault is the site's, and the sync resumes later
            if isinstance(fault, Unsuited) and fault.status in _GONE:
                record.left_out, record.need = NOT_PUBLIC, Need.NOTHING
            else:  # a URL that it had stays, and a later sync asks again
                record.left_out, record.need = "" if record.entry.url else UNREADABLE, Need.CONFIRMING
            run.records.update(record)
        await run.checkpoint("reading media URLs", done, len(videos))


async def read_captions(run: SyncRun, budget: float) -> None:
    videos = run.records.select("SELECT id FROM records WHERE need = ? ORDER BY views DESC", Need.CAPTIONS)
    refusals = 0
    for done, (video,) in enumerate(videos, 1):
        if run.client.requests >= budget or not (record := run.records.get(video)):
            return
        if refusals < FAULTS_IN_A_ROW:
            try:
                page = await run.client.json(f"{_url(run, record)}/captions", ApiPage)
            except Unsuited:
                refusals += 1
            except Unavailable as fault:
                if fault.wait is not None:
                    raise
                return  # the videos play without them, and a later sync goes on
            else:
                tracks = filter(None, (item(raw, ApiCaption) for raw in page.data))
                found = (Caption(str(one.language.id), one.file_url or one.caption_path or "") for one in tracks)
                record.entry, refusals = replace(record.entry, captions=tuple(found)), 0
        record.need = Need.NOTHING
        run.clean(record)
        run.records.update(record)
        await run.checkpoint("reading captions", done, len(videos))


async def keep_unless_gone(run: SyncRun) -> None:
    """After a list with gaps, a known video that it did not show is removed only if the site says that it is gone."""
    unlisted = "seen != ?", run.progress.generation
    if run.records.count(*unlisted) > MAX_CONFIRMED:
        run.records.keep(*unlisted)
    for record in list(run.records.where(*unlisted)):
        try:
            gone = not (await _details(run, record)).is_public
        except Unsuited as refusal:
            gone = refusal.status in _GONE
        if not gone:
            run.records.keep("id = ?", record.entry.id)


async def _details(run: SyncRun, record: Record) -> ApiVideo:
    return await run.client.json(_url(run, record), ApiVideo)


def _url(run: SyncRun, record: Record) -> str:
    return f"{run.progress.site}/api/v1/videos/{uuid_of(record)}"
