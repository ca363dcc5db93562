"""A member's progress as a record on disk, and back."""

from edged.fetch.members.download import Download
from edged.fetch.members.member import Member
from edged.fetch.origin.versions import Version
from edged.fetch.urls import TOP
from edged.store.unfinished import SavedMember, SavedPart


def save(member: Member) -> SavedMember:
    download = member.download
    if download.schedule is None:
        return SavedMember(member.video)
    begun = (part for part in download.parts.values() if part.offset is not None)
    return SavedMember(
        member.video,
        "",
        {part.name: SavedPart(part.offset or 0, part.size, part.media_type) for part in begun},
        download.body.arrived.edges(),
        download.body.end,
        {name: (version.validator, version.runs()) for name, version in download.versions.items()},
        download.etag,
        download.outline,
        download.schedule.index_start,
        download.schedule.stated_seconds,
        member.client.targets.get(TOP, ""),
        download.is_verified,
        download.is_whole,
    )


def restore(download: Download, saved: SavedMember) -> None:
    """The download has its body and its plan already."""
    schedule = download.schedule
    assert schedule
    download.etag, download.is_verified, schedule.stated_seconds = saved.etag, saved.is_verified, saved.seconds
    download.versions = {name: Version(*version) for name, version in saved.versions.items()}
    # In the order of the file, so that a part which is still growing is the last.
    for name, known in sorted(saved.parts.items(), key=lambda item: (item[1].offset, item[1].size is None)):
        part = download.parts[name]
        part.offset, part.size, part.media_type = known.offset, known.size, known.media_type
        schedule.begin(part)
    if saved.index_start:
        schedule.fetch_first(download.parts[TOP], saved.index_start)
    download.news.send()
