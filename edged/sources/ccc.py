"""media.ccc.de, and other sites that run voctoweb. Its talks and their files are two lists, joined here."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

from msgspec import Meta, Raw, Struct
from msgspec.structs import replace

from edged.sources.client import Document, ListingClient, SyncError, Unsuited, decoded, item
from edged.sources.describe import NO_MEDIA, UNREADABLE, id_prefix, one_line, unix_time
from edged.sources.entry import Caption, Entry
from edged.sources.records import Need, Record
from edged.sources.renditions import ListedFile
from edged.sources.run import HOURLY_REQUESTS, SyncRun

PAGE = 256  # the most that it gives
MAX_PAGES = 5000
IDLE_PAGES = 3  # in a row, that are empty or repeat an earlier one
FILES_PER_TALK = 6  # about; it decides whether the list of files is cheaper than asking about each talk
MIB = 1 << 20

_CAPTION_TYPES = ("text/vtt", "application/x-subrip")


class Recording(Struct):
    recording_url: str
    mime_type: str = ""
    event_url: str = ""
    language: str | None = None
    folder: str | None = None
    height: int | None = None
    size: float | None = None  # MiB, rounded
    state: str | None = None


class Talk(Struct):
    guid: Annotated[str, Meta(pattern=r"\A[\w-]{1,100}\Z")]
    title: str
    description: str | None = None
    original_language: str | None = None
    view_count: int | None = None
    release_date: str | None = None
    date: str | None = None
    updated_at: str | None = None
    duration: float | None = None
    length: float | None = None
    thumb_url: str | None = None
    conference_title: str | None = None
    recordings: list[Raw] = []


class _Talks(Struct):
    events: list[Raw]


class _Recordings(Struct):
    recordings: list[Raw]


async def recognise(client: ListingClient, origin: str) -> str:
    """The origin of the site's API. Raises Unsuited if there is none."""
    document = await client.get(f"{origin}/public/events?per_page=1")
    decoded(document, _Talks)
    site, found, _ = document.url.partition("/public/events")
    if not found:
        raise Unsuited("it is no site like media.ccc.de")
    return site


async def sync(run: SyncRun) -> None:
    site = run.progress.site
    if not (run.whole_is_due or run.progress.under_way or run.records.count() <= 4 * PAGE):
        for page in ("recent", f"popular?year={time.gmtime().tm_year}"):
            with suppress(Unsuited):
                for raw in (await run.client.json(f"{site}/public/events/{page}", _Talks)).events:
                    _note_talk(run, raw)
        await _read_details(run, Need.RECHECK, HOURLY_REQUESTS)
        return
    run.begin_whole()
    if not await _walk(run, "events", "listing talks", _note_talk):
        run.warnings.append("its list of talks had gaps")
        run.records.keep("1")
    run.records.remove_unlisted()
    need = Need.RECHECK if run.whole_is_due else Need.EDITED
    wanted = run.records.count("need >= ?", need)
    if "recordings" in run.progress.steps or wanted > 2 + run.records.count() * FILES_PER_TALK / PAGE:
        with suppress(Unsuited):
            if await _walk(run, "recordings", "reading media URLs", _note_recording):
                for (video,) in run.records.select("SELECT id FROM records WHERE need = ?", Need.URL):
                    _leave_out(run, video)
    await _read_details(run, need, math.inf)
    if run.whole_is_due:
        run.progress.whole_at = time.time()
    run.progress.under_way = False


async def _walk(run: SyncRun, name: str, step: str, note: Callable[[SyncRun, Raw], None]) -> bool:
    """Read a list to its end. False if it had an empty page."""
    steps, pages, idle = run.progress.steps, set[int](), 0
    while (number := steps.get(name, 1)) > 0:
        document = await run.client.get(f"{run.progress.site}/public/{name}?per_page={PAGE}&page={number}")
        items = _items(document, name)
        for raw in items:
            note(run, raw)
        digest = hash(b"".join(items))
        idle = idle + 1 if not items or digest in pages else 0
        pages.add(digest)
        if number >= MAX_PAGES or (idle >= IDLE_PAGES and document.next_url):
            run.progress.under_way = False
            raise SyncError("its lists repeat themselves or do not end")
        run.check_size(run.listed())
        if not items and document.next_url:
            steps[f"gaps in {name}"] = 1
        steps[name] = number + 1 if document.next_url else 0
        await run.checkpoint(step, (number - 1) * PAGE + len(items))
    return f"gaps in {name}" not in steps


def _items(document: Document, name: str) -> list[Raw]:
    if document.body.lstrip().startswith(b"["):
        return decoded(document, list[Raw])
    return decoded(document, _Talks).events if name == "events" else decoded(document, _Recordings).recordings


async def _read_details(run: SyncRun, need: Need, budget: float) -> None:
    videos = run.records.select("SELECT id FROM records WHERE need >= ? ORDER BY need DESC, views DESC", need)
    for done, (video,) in enumerate(videos, 1):
        if run.client.requests >= budget:
            return
        try:
            talk = await run.client.json(f"{run.progress.site}/public/events/{video.rpartition('~')[2]}", Talk)
        except Unsuited:
            talk = None
        if talk and (record := run.records.get(video)):
            record.entry, record.rank = replace(record.entry, url="", captions=()), ()
            run.records.update(record)
            for raw in talk.recordings:
                _note_recording(run, raw, video)
        _leave_out(run, video)
        await run.checkpoint("reading media URLs", done, len(videos))


def _leave_out(run: SyncRun, video: str) -> None:
    """If no file of it was found."""
    if record := run.records.get(video):
        record.need, record.left_out = Need.NOTHING, record.left_out or ("" if record.entry.url else NO_MEDIA)
        run.records.update(record)


def _video_id(run: SyncRun, guid: str) -> str:
    return id_prefix(run.progress.site).removeprefix("api.") + guid  # the site answers under both names


def _note_talk(run: SyncRun, raw: Raw) -> None:
    if not (talk := item(raw, Talk)):
        run.skip(UNREADABLE)
        return
    video = _video_id(run, talk.guid)
    record = run.records.get(video) or Record(Entry(video))
    stamp = one_line(talk.updated_at or "")
    if not record.entry.url and (not record.left_out or record.stamp != stamp or run.whole_is_due):
        record.need = Need.URL
    elif record.stamp != stamp:
        record.need = max(record.need, Need.EDITED if talk.view_count == record.entry.views else Need.RECHECK)
    record.stamp = stamp
    record.entry = replace(
        record.entry,
        title=talk.title,
        duration=talk.duration or talk.length,
        released=unix_time(talk.release_date or talk.date),
        views=talk.view_count,
        channel=talk.conference_title or "",
        language=talk.original_language or "",
        thumbnail=talk.thumb_url or "",
        description=talk.description or "",
    )
    run.put(record, counted=True)


def _note_recording(run: SyncRun, raw: Raw, video: str = "") -> None:
    """Of a talk's files, the speaker's picture and own words come first. Slides alone are the last resort."""
    file = item(raw, Recording)
    record = file and run.records.get(video or _video_id(run, file.event_url.rpartition("/")[2]))
    if not file or not record:
        return
    size = int(file.size * MIB) if file.size and 0 < file.size < 1e9 else None
    rendition = ListedFile(file.recording_url, file.mime_type, min(max(file.height or 0, 0), 10**5), size)
    if file.mime_type in _CAPTION_TYPES and file.state != "todo":
        captions = (*record.entry.captions, Caption(file.language or "", file.recording_url))
        record.entry = replace(record.entry, captions=captions)
    elif rendition.form:
        languages, own = (file.language or "").split("-"), record.entry.language.split("-")[0]
        _, pictures, *quality = rendition.rank(run.config.max_height)
        slides = "slides" in (file.folder or "")
        rank = (run.progress.generation, pictures, not slides, languages[0] == own, *quality, -len(languages))
        if rank > record.rank:
            record.entry = replace(record.entry, url=rendition.url, size=size)
            record.rank, record.need, record.left_out = tuple(map(int, rank)), Need.NOTHING, ""
    run.clean(record)
    run.records.update(record)
