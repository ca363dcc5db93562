"""A channel's playlists of its own videos are series: they have an order, which a channel does not."""

from collections import defaultdict

from msgspec.structs import replace

from edged.parsing.naming import split_episode
from edged.sources.client import Unavailable, Unsuited, item
from edged.sources.describe import fingerprint, one_line
from edged.sources.peertube.api import ApiPage, ApiPlaylist, PlaylistItem
from edged.sources.peertube.videos import video_id
from edged.sources.records import Record
from edged.sources.run import SyncRun

PAGE = 100
LIST_PAGES = 5
SHORTEST = 2  # videos of the channel's own
LONGEST = 500  # videos; a longer playlist is an archive
REQUESTS = 50  # in one sync; later ones go on


async def read(run: SyncRun) -> None:
    """Those that show a change first. Then the ones that were read longest ago, since not every change shows."""
    try:
        await _Playlists(run).read()
    except Unavailable as fault:
        if fault.wait is not None:
            raise
    except Unsuited:
        pass  # the videos play without their order


class _Playlists:
    def __init__(self, run: SyncRun) -> None:
        self._run, self._known = run, run.progress.playlists
        self._cap = run.client.requests + REQUESTS
        self._in_series: defaultdict[str, set[str]] = defaultdict(set)
        self._in_channel: defaultdict[str, list[str]] = defaultdict(list)

    async def read(self) -> None:
        run, known = self._run, self._known
        playlists, is_complete = await self._list()
        channels = {playlist.channel_handle for playlist in playlists}
        for record in run.records.where():
            if record.entry.series:
                self._in_series[record.entry.series].add(record.entry.id)
            if record.channel_handle in channels:
                self._in_channel[record.channel_handle].append(record.entry.id)
        for gone in known.keys() - {playlist.uuid for playlist in playlists} if is_complete else ():
            self._forget(gone)
        ranks = {uuid: rank for rank, uuid in enumerate(known)}
        playlists.sort(key=lambda playlist: ranks[playlist.uuid] if self._seems_unchanged(playlist) else -1)
        for done, playlist in enumerate(playlists, 1):
            if run.left(self._cap) * PAGE >= playlist.videos_length:
                self._apply(playlist, await self._items(playlist))
                await run.checkpoint("reading playlists", done, len(playlists))

    def _seems_unchanged(self, playlist: ApiPlaylist) -> bool:
        stamp, series = self._known.get(playlist.uuid, ("", ""))
        return stamp == self._stamp(playlist, series)

    def _stamp(self, playlist: ApiPlaylist, series: str) -> str:
        """The site's own stands still when one of the videos becomes public, but the channel then gains one."""
        videos = [*self._in_channel[playlist.channel_handle], *sorted(self._in_series[series])]
        return fingerprint(playlist.updated_at, playlist.display_name, str(playlist.videos_length), *videos)

    async def _list(self) -> tuple[list[ApiPlaylist], bool]:
        """The local ones, and whether that is all of them."""
        found: list[ApiPlaylist] = []
        for start in range(0, LIST_PAGES * PAGE, PAGE):
            url = f"{self._run.progress.site}/api/v1/video-playlists?start={start}&count={PAGE}&sort=-updatedAt"
            page = await self._run.client.json(url, ApiPage)
            listed = filter(None, (item(raw, ApiPlaylist) for raw in page.data))
            local = (one for one in listed if one.is_local and one.channel_handle)
            found += [one for one in local if SHORTEST <= one.videos_length <= LONGEST]
            if start + PAGE >= page.total:
                return found, True
        return found, False

    async def _items(self, playlist: ApiPlaylist) -> list[PlaylistItem]:
        """None at all if the site no longer shows it."""
        run, items = self._run, list[PlaylistItem]()
        for start in range(0, playlist.videos_length, PAGE):
            url = f"{run.progress.site}/api/v1/video-playlists/{playlist.uuid}/videos?start={start}&count={PAGE}"
            try:
                page = await run.client.json(url, ApiPage)
            except Unsuited:
                return []
            items += filter(None, (item(raw, PlaylistItem) for raw in page.data))
        return items

    def _apply(self, playlist: ApiPlaylist, items: list[PlaylistItem]) -> None:
        """A video stays in the first series that it was given, or that its title names."""
        run = self._run
        former = self._forget(playlist.uuid)
        series = one_line(playlist.display_name, 200)
        set_apart = f"{series} ({playlist.uuid[:8]})"
        if former == set_apart or any(series == other for _, other in self._known.values()):
            series = set_apart
        episodes: dict[str, Record] = {}
        for one in items:
            video = one.video
            if video and video.channel and video.channel.name == playlist.channel_handle:
                record = run.records.get(video_id(run, video.uuid))
                if record and not record.entry.series and split_episode(record.entry.title)[1] is None:
                    record.entry = replace(record.entry, series=series, episode=one.position)
                    episodes.setdefault(record.entry.id, record)
        for record in episodes.values() if len(episodes) >= SHORTEST else ():
            run.clean(record)
            run.records.update(record)
            self._in_series[series].add(record.entry.id)
        self._known[playlist.uuid] = self._stamp(playlist, series), series

    def _forget(self, uuid: str) -> str:
        """Take its videos out of their series, and return the name of that."""
        _, series = self._known.pop(uuid, ("", ""))
        for record in filter(None, map(self._run.records.get, self._in_series.pop(series, ()))):
            record.entry = replace(record.entry, series="", episode=None)
            self._run.records.update(record)
        return series
