"""What each of PeerTube's descriptions of a video does to its record."""

import time

from msgspec.structs import replace

from edged.sources.describe import LIVE, NO_MEDIA, UNREADABLE, id_prefix, one_line, paragraphs, unix_time
from edged.sources.entry import Entry
from edged.sources.peertube.api import ActivityVideo, Actor, ApiVideo, thumbnail
from edged.sources.records import Need, Record
from edged.sources.run import SyncRun

REMOTE = "on other sites"
NOT_PUBLIC = "not public"
DESCRIPTION_CHARACTERS = 240  # the list cuts it at 250, and every route must give the same


def video_id(run: SyncRun, uuid: str) -> str:
    return id_prefix(run.progress.site) + uuid


def note_listed(run: SyncRun, video: ApiVideo) -> Record:
    """The list has no media URL, so this also notes whether one must be asked for."""
    record = _record(run, video.uuid)
    old, stamp = record.entry, one_line(video.updated_at or "")
    excluded = REMOTE if not video.is_local else LIVE if video.is_live else "" if video.is_public else NOT_PUBLIC
    if excluded:
        record.left_out, record.need = excluded, Need.NOTHING
    elif not old.url and (stamp != record.stamp or record.left_out in ("", LIVE) or run.whole_is_due):
        record.left_out, record.need = "", Need.URL
    elif record.left_out in (LIVE, NOT_PUBLIC) and old.url:
        record.need = Need.EDITED
    elif old.duration and video.duration and old.duration != video.duration:
        record.need = max(record.need, Need.EDITED)
    elif stamp != record.stamp:
        record.need = max(record.need, Need.EDITED if video.views == old.views else Need.RECHECK)
    category, channel = video.category, video.channel or Actor()
    record.channel_handle, record.listed_at = channel.name, time.time()
    record.channel_name = one_line(channel.display_name or "") or one_line(channel.name)
    record.entry = replace(
        old,
        title=video.name,
        duration=video.duration,
        released=unix_time(video.published_at),
        views=video.views,
        channel=old.channel or record.channel_name,  # until `name_channels` has seen them all
        language=str(video.language.id or "") if video.language else "",
        category=(category.label or "") if category and category.id is not None else "",
        thumbnail=thumbnail(video.thumbnails) or video.thumbnail_path or "",
        description=paragraphs(video.truncated_description or video.description or "", DESCRIPTION_CHARACTERS),
    )
    record.owner, record.nsfw, record.stamp = one_line(video.account.name) if video.account else "", video.nsfw, stamp
    run.put(record, counted=True)
    return record


def note_details(run: SyncRun, record: Record, video: ApiVideo) -> None:
    url, size = video.media(run.config.max_height)
    record.entry = replace(record.entry, url=url, size=size)
    record.left_out = LIVE if video.is_live else NOT_PUBLIC if not video.is_public else "" if url else NO_MEDIA
    record.need = Need.NOTHING if record.left_out else Need.CAPTIONS
    record.download_disabled, record.resolved = not video.download_enabled, time.time()
    run.put(record)


def note_activity(run: SyncRun, video: ActivityVideo, account: str, *, discover: bool) -> None:
    """An outbox says all that the list and the details do, but for the channel's name. `discover` takes new videos."""
    record = _record(run, video.uuid)
    if not record.entry.title:
        if not (discover and video.is_listed):
            return
        icons = video.icon if isinstance(video.icon, list) else [video.icon] if video.icon else []
        record.entry = replace(
            record.entry,
            title=video.name,
            duration=video.seconds,
            released=unix_time(video.published),
            channel=video.channel_handle,
            language=str(video.language.identifier) if video.language else "",
            category=video.category.name if video.category else "",
            thumbnail=thumbnail(icons),
            description=paragraphs(video.content or "", DESCRIPTION_CHARACTERS),
        )
        record.owner, record.nsfw, record.channel_handle = account, video.sensitive, video.channel_handle
    elif record.left_out in (REMOTE, NOT_PUBLIC, UNREADABLE) and not record.need:
        return
    url, size = video.media(run.config.max_height)
    record.entry = replace(record.entry, url=url, size=size, captions=video.captions)
    if discover:
        record.entry, record.stamp = replace(record.entry, views=video.views), one_line(video.updated or "")
    record.left_out = LIVE if video.is_live_broadcast else "" if url else NO_MEDIA
    record.need, record.download_disabled, record.resolved = Need.NOTHING, not video.download_enabled, time.time()
    run.put(record, counted=discover)


def _record(run: SyncRun, uuid: str) -> Record:
    video = video_id(run, uuid)
    return run.records.get(video) or Record(Entry(video))
