"""Starts the parts of the demo in order, checks that each does its job, and stops them again."""

import asyncio
import contextlib
import itertools
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import aiohttp
import click

from cp_coordinator.state import CoordinatorState
from edged.config import load_config
from edged.core.settings import Settings
from edged.daemon.status import Summary, summarise
from edged.demo.audience import Household, Videos, live_through, write_trace
from edged.demo.broker import free_address, running_broker
from edged.demo.children import Children
from edged.demo.friends import Friends
from edged.demo.library import make_library
from edged.demo.player import Player
from edged.demo.site import HOST, DemoSite
from edged.demo.site_videos import DemoVideo
from edged.errors import UserError
from edged.federation.trust import Trust
from edged.sources.catalogs.export import as_csv
from edged.sources.config import SourceConfig, named
from edged.sources.entry import Entry
from edged.sources.sync.load import load_source
from edged.store.reader import read_health, read_state

EDGES = ("dormitory", "household", "office")
REPLAYED = ("lru", "ppvf-plus")
CACHE_SHARE = 0.15  # of the catalog's bytes
WINDOW_SECONDS = 30
VIEW_SECONDS = 4  # between live views, which go to each edge in turn
RATE_LIMIT = (250, 10)  # five times PeerTube's, since the edges, the coordinator and the demo share one address
NOTE = "Demo: the site is a mock, and its videos, the viewers and their two days of history are synthetic."


def run_demo(duration: float | None) -> None:
    """Run for `duration` seconds once everything is up, or until a signal. Raises UserError if any part fails."""
    # Outside the event loop, whose end waits for the thread that writes the clips.
    with tempfile.TemporaryDirectory(prefix="edged-demo-") as folder:
        demo = Demo(Path(folder))
        with contextlib.suppress(asyncio.CancelledError):
            asyncio.run(demo.run(duration))
    if not demo.is_up:
        raise click.Abort
    click.echo("Stopped. Nothing is left running, and the demo's files are deleted.")


class Demo:
    def __init__(self, folder: Path) -> None:
        self.is_up = False
        self._folder = folder
        self._dashboard = free_address()  # the library links to it, and starts first
        self._catalog = folder / "catalog.csv"
        for part in ("edges", "logs"):
            (folder / part).mkdir()
        self._site, self._children = DemoSite[DemoVideo](RATE_LIMIT), Children(folder / "logs")

    async def run(self, duration: float | None) -> None:
        running = asyncio.current_task()
        assert running
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, running.cancel)
        async with (
            self._site,
            running_broker() as broker,
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=60)) as session,
        ):
            try:
                await self._perform(broker, Player(session), duration)
            finally:
                unclean = await self._children.stop()
            if unclean:
                raise unclean

    async def _perform(self, broker: str, player: Player, duration: float | None) -> None:
        click.echo("Generating clips, and two days of synthetic viewing for three edges...")
        videos = await self._fill_site()
        entries = [entry for entry, _ in videos]
        audiences = {edge: Household(videos, seed) for seed, edge in enumerate(EDGES)}
        await self._prepare_edges(videos, audiences, broker)
        await self._start_dashboard()
        await self._show_miss_and_hit(player, await self._children.address(EDGES[0]), videos)
        for edge in EDGES[1:]:  # only now, or what they fetch ahead would be in the site's log too
            self._start_edge(edge)
        urls = {edge: await self._children.address(edge) for edge in EDGES}
        friends = Friends(self._folder, self._site, self._children)
        friends.start(entries, broker, self._dashboard)
        await self._start_coordinator(broker)
        await self._until_every_edge("a federated round", lambda edge: edge.rounds.done)
        click.echo(f"\nA federated round has finished: {len(EDGES)} edges sent masked, noised counts over MQTT.")
        for edge in EDGES:
            await self._watch(player, urls[edge], audiences[edge])
        circle_url = await friends.show_miss(player, entries[-1])
        await self._announce(player, urls[EDGES[0]], circle_url, entries[0])
        reporting = asyncio.create_task(friends.report_fetches(), name="circle's fetches")
        try:
            async with asyncio.timeout(duration):
                for edge in itertools.cycle(EDGES):
                    await asyncio.sleep(VIEW_SECONDS)
                    await self._watch(player, urls[edge], audiences[edge])
        except TimeoutError:
            self._children.check()
        finally:
            reporting.cancel()

    async def _fill_site(self) -> Videos:
        library = await asyncio.to_thread(make_library, self._folder / "clips", time.time())
        self._site.videos = {video.uuid: video for video in library}
        entries = (await load_source(named([SourceConfig(url=self._site.url)])[0])).entries
        self._catalog.write_bytes(as_csv(entries))
        click.echo(f"A mock PeerTube site at {self._site.url} lists {len(entries)} videos with their view counts.")
        by_uuid = {entry.id.rpartition("~")[2]: entry for entry in entries}
        return [(by_uuid[video.uuid], video) for video in library]

    def _state_dir(self, edge: str) -> Path:
        return self._folder / "edges" / edge

    async def _prepare_edges(self, videos: Videos, audiences: dict[str, Household], broker: str) -> None:
        """The first starts while the others are given their past."""
        coordinator = CoordinatorState(self._folder / "coordinator")
        coordinator.init()
        cohort = coordinator.enroll("demo", [Trust(self._state_dir(edge)).init(edge) for edge in EDGES])
        pasts = {edge: list(audience.past(time.time())) for edge, audience in audiences.items()}
        write_trace(self._folder / "synthetic.csv", pasts)
        self._start_replays()
        for edge in EDGES:
            Trust(self._state_dir(edge)).join(cohort)
            config = self._write_config(edge, sum(entry.size or 0 for entry, _ in videos), broker)
            await live_through(load_config(config), videos, pasts[edge])
            if edge == EDGES[0]:
                self._start_edge(edge)

    def _start_edge(self, edge: str) -> None:
        self._children.start(edge, "edged", "serve", "--config", self._folder / f"{edge}.toml")

    def _write_config(self, edge: str, catalog_bytes: int, broker: str) -> Path:
        path = self._folder / f"{edge}.toml"
        ahead = "none" if edge == EDGES[0] else "popular"  # so that the site's log shows one batch alone
        path.write_text(
            f'source = {{ url = "{self._site.url}", fetch_ahead = "{ahead}" }}\n'
            f'state_dir = "edges/{edge}"\n'
            f'listen = "{HOST}:0"\n'
            f"cache_size = {int(CACHE_SHARE * catalog_bytes)}\n"
            f'library.thumbnails = "{0 if edge != EDGES[0] else 50}MB"\n'  # only the first one's page is shown
            f'dashboard.listen = "{self._dashboard}"\n'
            'origin.daily_decoy_allowance = "5GB"\n'
            f"privacy.next_episode = {str(edge != EDGES[0]).lower()}\n"  # or its batch would be in that log too
            f'federation = {{ broker = "{broker}", min_window = "1s" }}\n'
        )
        return path

    def _start_replays(self) -> None:
        for policy in REPLAYED:
            self._children.start(
                f"replay of {policy}",
                *("edged", "replay", self._folder / "synthetic.csv", "--catalog", self._catalog, "--policy", policy),
                *("--cache", f"{CACHE_SHARE:.0%}", "--state-dir", self._folder / policy),
                job=True,
            )

    async def _start_dashboard(self) -> None:
        await self._children.until("the replays", self._children.jobs_done)
        self._children.start(
            "dashboard",
            *("edged", "dashboard", "--state-dir", self._folder / "edges", "--listen", self._dashboard, "--note", NOTE),
            *(f"--replay={self._folder / policy}" for policy in REPLAYED),
        )

    async def _until_every_edge(self, what: str, holds: Callable[[Summary], object]) -> None:
        await self._children.until(what, lambda: all(holds(summarise(self._state_dir(edge))) for edge in EDGES))

    async def _start_coordinator(self, broker: str) -> None:
        # The coordinator calls the roll as soon as it connects, so it starts last.
        await self._until_every_edge("the edges to reach the broker", lambda edge: edge.federation.state == "ready")
        self._children.start(
            "coordinator",
            *("cp_coordinator", "serve", "--state-dir", self._folder / "coordinator", "--broker", broker),
            *("--source", self._site.url, "--window", WINDOW_SECONDS),
        )

    def _batch_has_ended(self) -> bool:
        with read_state(self._state_dir(EDGES[0])) as state:
            health = read_health(state)
        return health is not None and health.origin_answered is not None

    def _take_videos_asked(self) -> list[str]:
        """The videos, in order of first request."""
        return list(dict.fromkeys(asked.title for asked in self._site.take_media_requests()))

    async def _show_miss_and_hit(self, player: Player, edge_url: str, videos: Videos) -> None:
        entry = videos[0][0]
        url, original = f"{edge_url}v/{entry.id}", (await player.play(entry.url)).media
        self._site.take_media_requests()
        miss = await player.play(url)
        await self._children.until("the decoys", self._batch_has_ended)
        asked = self._take_videos_asked()
        click.echo(f"\nMiss: playing {entry.title} ({miss.cache_status}). The origin was asked for:")
        for title in asked:
            click.echo(f"  {title:<28}{'watched' if title == entry.title else 'decoy'}")
        hit, asked_again = await player.play(url), self._take_videos_asked()
        click.echo(f"Hit: playing it again ({hit.cache_status}). The origin was asked for {len(asked_again)} videos.")
        if "miss" not in miss.cache_status or len(asked) != 1 + Settings.prefetch:
            raise UserError(f"the demo's first play was not a miss with {Settings.prefetch} decoys")
        if "hit" not in hit.cache_status or asked_again:
            raise UserError("the demo's second play was not a hit that the origin did not see")
        if not original == miss.media == hit.media:
            raise UserError("the demo's edge did not serve the origin's bytes")

    async def _announce(self, player: Player, edge_url: str, circle_url: str, entry: Entry) -> None:
        dashboard = await self._children.address("dashboard")
        for page in (edge_url, circle_url, dashboard, f"{dashboard}_stcore/health"):
            await player.play(page)
        self.is_up = True
        click.echo(f"\nPlay it:     {edge_url}v/{entry.id}\nLibrary:     {edge_url}\nDashboard:   {dashboard}")
        click.echo(
            f"Circle:      {circle_url}\n\nPress Play in the circle's library, and see here who fetches the video."
        )
        click.echo(f"{NOTE} Ctrl-C stops it.")

    async def _watch(self, player: Player, url: str, audience: Household) -> None:
        self._children.check()
        await player.play(f"{url}v/{audience.choose().id}")
