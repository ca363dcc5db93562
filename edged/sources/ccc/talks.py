"""What the site's descriptions of a talk and of its files do to the talk's record."""

import time
from typing import Annotated

from msgspec import Meta, Raw, Struct
from msgspec.structs import replace

from edged.parsing.text import MIB
from edged.sources.client import item
from edged.sources.describe import NO_MEDIA, UNREADABLE, id_prefix, one_line, unix_time
from edged.sources.entry import Caption, Entry
from edged.sources.records import Need, Record
from edged.sources.renditions import ListedFile, shorter_side
from edged.sources.run import SyncRun

_CAPTION_TYPES = ("text/vtt", "application/x-subrip")


class Recording(Struct):
    recording_url: str
    mime_type: str = ""
    event_url: str = ""
    language: str | None = None
    folder: str | None = None
    width: int | None = None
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
    conference_url: str | None = None
    recordings: list[Raw] = []


def note_talk(run: SyncRun, raw: Raw) -> None:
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
    record.stamp, record.listed_at = stamp, time.time()
    record.channel_name = one_line(talk.conference_title or "")
    record.channel_handle = one_line((talk.conference_url or "").rpartition("/")[2]) if record.channel_name else ""
    record.entry = replace(
        record.entry,
        title=talk.title,
        duration=talk.duration or talk.length,
        released=unix_time(talk.release_date or talk.date),
        views=talk.view_count,
        channel=(record.channel_handle and record.entry.channel) or record.channel_name,
        language=talk.original_language or "",
        thumbnail=talk.thumb_url or "",
        description=talk.description or "",
    )
    run.put(record, counted=True)


def note_details(run: SyncRun, record: Record, talk: Talk) -> None:
    """They have all of the talk's files."""
    record.entry, record.rank = replace(record.entry, url="", size=None, captions=()), ()
    record.need, record.left_out, record.resolved = Need.NOTHING, NO_MEDIA, time.time()
    record.files_listed = run.progress.generation
    for file in filter(None, (item(raw, Recording) for raw in talk.recordings)):
        _note_file(run, record, file)
    run.clean(record)
    run.records.update(record)


def note_recording(run: SyncRun, raw: Raw) -> None:
    """One item of the list of all files."""
    file = item(raw, Recording)
    record = file and run.records.get(_video_id(run, file.event_url.rpartition("/")[2]))
    if not file or not record:
        return
    if record.files_listed != run.progress.generation:
        record.entry, record.files_listed = replace(record.entry, captions=()), run.progress.generation
    _note_file(run, record, file)
    run.clean(record)
    run.records.update(record)


def has_listed_file(run: SyncRun, record: Record) -> bool:
    """Whether this generation has met the file that its URL names."""
    return record.rank[:1] == (run.progress.generation,)


def _note_file(run: SyncRun, record: Record, file: Recording) -> None:
    """Of a talk's files, the speaker's picture and own words come first. Slides alone are the last resort.

    A worse file never replaces the one that it has, since paging may merely have missed that.
    """
    size = int(file.size * MIB) if file.size and 0 < file.size < 1e9 else None
    side = min(max(shorter_side(file.width, file.height), 0), 10**5)
    rendition = ListedFile(file.recording_url, file.mime_type, side, size)
    if file.mime_type in _CAPTION_TYPES and file.state != "todo":
        captions = (*record.entry.captions, Caption(file.language or "", file.recording_url))
        record.entry = replace(record.entry, captions=captions)
    elif rendition.form:
        languages, own = (file.language or "").split("-"), record.entry.language.split("-")[0]
        _, pictures, *sharpness = rendition.rank(run.config.max_height)
        slides = "slides" in (file.folder or "")
        merit = tuple(map(int, (pictures, not slides, languages[0] == own, *sharpness, -len(languages))))
        is_as_good = merit == record.rank[1:] and not has_listed_file(run, record)
        if merit > record.rank[1:] or is_as_good or rendition.url == record.entry.url:
            record.entry = replace(record.entry, url=rendition.url, size=size)
            record.rank, record.need, record.left_out = (run.progress.generation, *merit), Need.NOTHING, ""


def _video_id(run: SyncRun, guid: str) -> str:
    return id_prefix(run.progress.site).removeprefix("api.") + guid  # the site answers under both names
