"""An account's ActivityPub outbox, which describes fifty whole videos in one answer, the newest first."""

import time
from urllib.parse import quote

from msgspec.structs import replace

from edged.sources.client import Unavailable, Unsuited, item
from edged.sources.describe import fingerprint, one_line
from edged.sources.peertube import listing
from edged.sources.peertube.api import ActivityVideo, Actor, ApiPage, OutboxItem, OutboxPage
from edged.sources.peertube.videos import note_activity
from edged.sources.records import Need, Record
from edged.sources.run import MAX_VIDEOS, SyncRun

PAGE = 50  # the most that PeerTube gives
TRIES = 2  # accounts whose outbox must be of no use before the whole site's are taken to be
IDLE_PAGES = 2  # in a row, with no video that an earlier one lacked
CHANNEL_PAGES = 10


class Outboxes:
    def __init__(self, run: SyncRun) -> None:
        self._run = run
        self._read_already: set[str] = set()
        self._worked = False

    @property
    def exist(self) -> bool:
        return self._worked or not (self._run.progress.outboxes_are_bare or len(self._read_already) >= TRIES)

    def pages(self, need: Need) -> int:
        return sum(pages for _, _, pages in self.costs(need))

    def costs(self, need: Need) -> list[tuple[str, int, int]]:
        """Each account with videos in such need, how many, and the pages down to the oldest. The best buy is first."""
        rows = self._run.records.select(
            """SELECT owner, wanted, (SELECT count(*) FROM records WHERE owner = needy.owner AND released >= oldest)
            FROM (SELECT owner, count(*) AS wanted, min(released) AS oldest FROM records WHERE need >= ? GROUP BY owner)
            AS needy WHERE owner != ''""",
            need,
        )
        costs = [(owner, wanted, max(-(-depth // PAGE), 1)) for owner, wanted, depth in rows]
        return sorted((cost for cost in costs if cost[0] not in self._read_already), key=lambda cost: cost[2] / cost[1])

    async def resolve(self, need: Need, cap: int) -> None:
        """Read each outbox that is cheaper than asking for its videos one by one."""
        run, done = self._run, 0
        costs = self.costs(need) if self.exist else []
        total = sum(wanted for _, wanted, _ in costs)
        for account, wanted, pages in costs:
            if self.exist and pages <= 2 * wanted and pages <= run.left(cap):
                await self._read(account, need, cap, (done, total))
            done += wanted

    async def review(self, videos: list[str], cap: int) -> list[str]:
        """Read the pages that these lie on, in their order. Returns the videos that must still be asked about."""
        run, missed, pages_read = self._run, list[str](), set[tuple[str, int]]()
        for done, video in enumerate(videos):
            if not (self.exist and run.left(cap) > len(missed)):
                return missed + videos[done:]
            record = run.records.get(video)
            for number in self._likely_pages(record) if record and self._is_unread(video) else ():
                assert record
                if (record.owner, number) not in pages_read and self._is_unread(video) and run.left(cap):
                    pages_read.add((record.owner, number))
                    if not await self._note_page(record.owner, number):
                        break
                    await run.checkpoint("reading media URLs", done, len(videos))
            if self._is_unread(video):
                missed.append(video)
        return missed

    def _is_unread(self, video: str) -> bool:
        record = self._run.records.get(video)
        return record is not None and not self._run.has_asked_about(record)

    def _likely_pages(self, record: Record) -> tuple[int, ...]:
        """An outbox may also hold what the list does not, which moves a video to a later page."""
        if not record.owner:
            return ()
        newer = self._run.records.count("owner = ? AND released > ?", record.owner, record.entry.released)
        return newer // PAGE + 1, newer // PAGE + 2

    async def _note_page(self, account: str, number: int) -> bool:
        """Whether it described any video."""
        _, videos = await self._page(account, number)
        for video in videos:
            note_activity(self._run, video, account, discover=False)
        if not videos:
            self._read_already.add(account)
        return bool(videos)

    async def discover(self) -> bool:
        """Find every video through the outboxes alone, which saves reading the list. False if that does not work.

        A page of the list at the offset of the number of videos known names an account that is still to be read, both
        where accounts upload side by side and where they take turns.
        """
        run = self._run
        while self.exist:
            page = await listing.read_page(run, run.records.count("need < ?", Need.URL))
            accounts = [account for account, _, _ in self.costs(Need.URL)]
            for account in accounts:
                if self.exist:
                    await self._read(account, None, MAX_VIDEOS, (run.listed(), page.total))
            if run.listed() >= page.total:
                await self._name_channels()
                return True
            if not accounts:
                break
        return False

    async def _read(self, account: str, need: Need | None, cap: int, shown: tuple[int, int]) -> None:
        """Until none of the account's videos is in such `need`; with None, to the end."""
        run, step = self._run, f"outbox {fingerprint(account)}"
        steps, met, idle = run.progress.steps, set[str](), 0
        # A site that ignores `size` gives ten to a page.
        most = 10 + (shown[1] if need is None else run.records.count("owner = ?", account)) // 5
        for number in range(steps.get(step, 1), most):
            has_more, videos = await self._page(account, number)
            fresh = [video for video in videos if video.uuid not in met]
            for video in fresh:
                met.add(video.uuid)
                note_activity(run, video, account, discover=need is None)
            steps[step] = number + 1
            await run.checkpoint("reading media URLs", min(shown[0] + len(met), shown[1]), shown[1])
            idle = 0 if fresh else idle + 1
            if not (has_more and self.exist and run.left(cap)) or idle >= IDLE_PAGES:
                break
            if need is not None and not run.records.count("owner = ? AND need >= ?", account, need):
                break
        steps.pop(step, None)
        self._read_already.add(account)

    async def _page(self, account: str, number: int) -> tuple[bool, list[ActivityVideo]]:
        """Whether there is another, and the videos that it describes."""
        page = await self._get(account, number) or OutboxPage([])
        activities = [activity for raw in page.ordered_items if (activity := item(raw, OutboxItem))]
        videos = [activity.object for activity in activities if isinstance(activity.object, ActivityVideo)]
        self._worked = self._worked or bool(videos)
        if not self._worked and any(activity.is_bare for activity in activities):
            self._run.progress.outboxes_are_bare = True
        return bool(page.next), videos

    async def _get(self, account: str, number: int) -> OutboxPage | None:
        # The page's own `next` loses the size.
        url = f"{self._run.progress.site}/accounts/{quote(account, safe='')}/outbox?page={number}&size={PAGE}"
        try:
            return await self._run.client.json(url, OutboxPage, "application/activity+json")
        except Unsuited:
            return None
        except Unavailable as fault:
            if fault.wait is None and (self._run.progress.failures or self._run.progress.whole_at):  # other routes do
                return None
            raise

    async def _name_channels(self) -> None:
        """An outbox gives a channel's handle only."""
        run = self._run
        names = {record.channel_handle: record.channel_name for record in run.records.where() if record.channel_name}
        unnamed = {record.channel_handle for record in run.records.where()} - {*names, ""}
        for number in range(CHANNEL_PAGES):
            if not unnamed - names.keys():
                break
            try:
                url = f"{run.progress.site}/api/v1/video-channels?start={number * 100}&count=100&sort=createdAt"
                page = await run.client.json(url, ApiPage)
            except Unsuited:
                break
            for channel in (item(raw, Actor) for raw in page.data):
                if channel and channel.display_name and channel.url.startswith(f"{run.progress.site}/"):
                    names.setdefault(channel.name, channel.display_name)
            if (number + 1) * 100 >= page.total:
                break
        videos = [record.entry.id for record in run.records.where() if record.channel_handle in names]
        for record in filter(None, map(run.records.get, videos)):
            record.channel_name, record.listed_at = one_line(names[record.channel_handle]), time.time()
            record.entry = replace(record.entry, channel=record.channel_name)
            run.put(record)
