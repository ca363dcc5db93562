"""An account's ActivityPub outbox, which describes fifty whole videos in one answer, the newest first."""

from urllib.parse import quote

from msgspec.structs import replace

from edged.sources.client import Unavailable, Unsuited, item
from edged.sources.describe import fingerprint
from edged.sources.peertube import listing
from edged.sources.peertube.api import ActivityVideo, Actor, ApiPage, OutboxItem, OutboxPage
from edged.sources.peertube.videos import note_activity
from edged.sources.records import Need
from edged.sources.run import SyncRun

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
        return self._worked or len(self._read_already) < TRIES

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

    async def resolve(self, need: Need, budget: float) -> None:
        """Read each outbox that is cheaper than asking for its videos one by one, until `budget` requests are made."""
        run, done = self._run, 0
        costs = self.costs(need)
        total = sum(wanted for _, wanted, _ in costs)
        for account, wanted, pages in costs:
            if self.exist and pages <= 2 * wanted and run.client.requests + pages <= budget:
                await self._read(account, need, budget, (done, total))
            done += wanted

    async def discover(self) -> bool:
        """Find every video through the outboxes alone, which saves reading the list. False if that does not work.

        A page of the list at the offset of the number of videos known names an account that is still to be read, both
        where accounts upload side by side and where one follows another.
        """
        run, handles = self._run, dict[str, str]()
        while self.exist:
            page = await listing.read_page(run, run.records.count("need < ?", Need.URL))
            handles |= page.handles
            accounts = [account for account, _, _ in self.costs(Need.URL)]
            for account in accounts:
                if self.exist:
                    await self._read(account, None, float("inf"), (run.listed(), page.total))
            if run.listed() >= page.total:
                await self._name_channels(handles)
                return True
            if not accounts:
                break
        return False

    async def _read(self, account: str, need: Need | None, budget: float, shown: tuple[int, int]) -> None:
        """Until none of the account's videos is in such `need`; with None, to the end."""
        run, step = self._run, f"outbox {fingerprint(account)}"
        steps, met, idle = run.progress.steps, set[str](), 0
        # A site that ignores `size` gives ten to a page.
        most = 10 + (shown[1] if need is None else run.records.count("owner = ?", account)) // 5
        for number in range(steps.get(step, 1), most):
            page = await self._page(account, number)
            activities = [item(raw, OutboxItem) for raw in page.ordered_items] if page else []
            videos = [one.object for one in activities if one and isinstance(one.object, ActivityVideo)]
            fresh = [video for video in videos if video.uuid not in met]
            for video in fresh:
                met.add(video.uuid)
                note_activity(run, video, account, discover=need is None)
            self._worked = self._worked or bool(fresh)
            steps[step] = number + 1
            await run.checkpoint("reading media URLs", min(shown[0] + len(met), shown[1]), shown[1])
            idle = 0 if fresh else idle + 1
            if not (page and page.next) or idle >= IDLE_PAGES or run.client.requests >= budget:
                break
            if need is not None and not run.records.count("owner = ? AND need >= ?", account, need):
                break
        steps.pop(step, None)
        self._read_already.add(account)

    async def _page(self, account: str, number: int) -> OutboxPage | None:
        # The page's own `next` loses the size.
        url = f"{self._run.progress.site}/accounts/{quote(account, safe='')}/outbox?page={number}&size={PAGE}"
        try:
            return await self._run.client.json(url, OutboxPage, "application/activity+json")
        except Unsuited:
            return None
        except Unavailable as fault:
            if fault.wait is None and self._run.progress.failures:  # it failed in the last sync too
                return None
            raise

    async def _name_channels(self, names: dict[str, str]) -> None:
        """An outbox gives a channel's handle only."""
        run = self._run
        unnamed = {record.entry.channel for record in run.records.where()} - {*names, *names.values(), ""}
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
        renamed = [record.entry.id for record in run.records.where() if record.entry.channel in names]
        for record in filter(None, map(run.records.get, renamed)):
            record.entry = replace(record.entry, channel=names[record.entry.channel])
            run.put(record)
