"""A channel's playlists of its own videos are series: they have an order, which a channel does not."""

from msgspec.structs import replace

from edged.parsing.naming import split_episode
from edged.sources.client import Unavailable, Unsuited, item
from edged.sources.describe import one_line
from edged.sources.peertube.api import ApiPage, ApiPlaylist, PlaylistItem
from edged.sources.peertube.videos import video_id
from edged.sources.run import SyncRun

PAGE = 100
LIST_PAGES = 5
LONGEST = 500  # videos; a longer playlist is an archive
REQUESTS = 30  # in one sync; later ones go on


async def read(run: SyncRun) -> None:
    budget = run.client.requests + REQUESTS
    try:
        playlists, complete = await _list(run)
        known = run.progress.playlists
        for gone in known.keys() - {playlist.uuid for playlist in playlists} if complete else ():
            _clear(run, known.pop(gone)[1])
        for done, playlist in enumerate(playlists, 1):
            stamp = f"{playlist.updated_at} {playlist.videos_length}"
            if known.get(playlist.uuid, ("",))[0] != stamp and run.client.requests < budget:
                known[playlist.uuid] = stamp, await _apply(run, playlist)
                await run.checkpoint("reading playlists", done, len(playlists))
    except Unavailable as fault:
        if fault.wait is not None:
            raise
    except Unsuited:
        pass  # the videos play without their order


async def _list(run: SyncRun) -> tuple[list[ApiPlaylist], bool]:
    """The local ones, and whether that is all of them."""
    found: list[ApiPlaylist] = []
    for start in range(0, LIST_PAGES * PAGE, PAGE):
        url = f"{run.progress.site}/api/v1/video-playlists?start={start}&count={PAGE}&sort=-updatedAt"
        page = await run.client.json(url, ApiPage)
        playlists = filter(None, (item(raw, ApiPlaylist) for raw in page.data))
        found += [one for one in playlists if one.is_local and one.video_channel and 2 <= one.videos_length <= LONGEST]
        if start + PAGE >= page.total:
            return found, True
    return found, False


async def _apply(run: SyncRun, playlist: ApiPlaylist) -> str:
    """Returns the name of its series. A video stays in the first series that it was given, or that its title names."""
    items: list[PlaylistItem] = []
    for start in range(0, playlist.videos_length, PAGE):
        url = f"{run.progress.site}/api/v1/video-playlists/{playlist.uuid}/videos?start={start}&count={PAGE}"
        items += filter(None, (item(raw, PlaylistItem) for raw in (await run.client.json(url, ApiPage)).data))
    known = run.progress.playlists
    if playlist.uuid in known:
        _clear(run, known.pop(playlist.uuid)[1])
    series = one_line(playlist.display_name, 200)
    if any(series == other for _, other in known.values()):
        series += f" ({playlist.uuid[:8]})"
    assert playlist.video_channel
    for one in items:
        video = one.video
        if video and video.channel and video.channel.name == playlist.video_channel.name:
            record = run.records.get(video_id(run, video.uuid))
            if record and not record.entry.series and split_episode(record.entry.title)[1] is None:
                record.entry = replace(record.entry, series=series, episode=one.position)
                run.clean(record)
                run.records.update(record)
    return series


def _clear(run: SyncRun, series: str) -> None:
    for record in [record for record in run.records.where() if record.entry.series == series]:
        record.entry = replace(record.entry, series="", episode=None)
        run.records.update(record)
