"""The demo's circle: five edges with no viewers of their own, so that what they fetch is the visitor's doing."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import click
from msgspec.structs import replace
from yarl import URL

from edged.circle.membership import Circle, pin_circle
from edged.daemon.status import summarise
from edged.demo.children import Children
from edged.demo.player import Player
from edged.demo.site import HOST, DemoSite
from edged.demo.site_videos import DemoVideo
from edged.errors import UserError
from edged.federation.trust import Trust
from edged.sources.catalogs.export import as_csv
from edged.sources.entry import Entry

FRIENDS = ("ann", "bob", "cat", "dan", "eve")
REPORT_SECONDS = 0.5
_HOME = "home"  # in a video's URL. All share one address here, so this stands for the address that a site would see


class Friends:
    def __init__(self, folder: Path, site: DemoSite[DemoVideo], children: Children) -> None:
        self._folder, self._site, self._children = folder, site, children
        self._askers: defaultdict[str, set[str]] = defaultdict(set)  # by title, until it is reported

    def start(self, entries: Sequence[Entry], broker: str, dashboard: str) -> None:
        circle = Circle(Trust(self._state_dir(name)).init(name) for name in FRIENDS)
        for name in FRIENDS:
            pin_circle(self._state_dir(name), circle)
            own = [replace(entry, url=str(URL(entry.url).update_query({_HOME: name}))) for entry in entries]
            (self._folder / f"{name}.csv").write_bytes(as_csv(own))
            (self._folder / f"{name}.toml").write_text(
                f'source = {{ url = "{name}.csv", name = "site", fetch_ahead = "none" }}\n'
                f'state_dir = "{self._state_dir(name).relative_to(self._folder)}"\n'
                f'listen = "{HOST}:0"\n'
                f'library.thumbnails = "{50 if name == FRIENDS[0] else 0}MB"\n'
                f'dashboard.listen = "{dashboard}"\n'
                "privacy.next_episode = false\n"  # so that the site's log shows only what was played
                f'circle.broker = "{broker}"\n'
            )
            self._children.start(name, "edged", "serve", "--config", self._folder / f"{name}.toml")

    async def show_miss(self, player: Player, entry: Entry) -> str:
        """Play a video at one edge, and return the address of the first one's library."""
        urls = [await self._children.address(name) for name in FRIENDS]
        await self._children.until("the circle", self._are_all_present)
        await player.play(f"{urls[1]}v/{entry.id}")
        await self._children.until("the circle's fetch", lambda: len(self._read_log()[entry.title]) == len(FRIENDS))
        if list(self._askers) != [entry.title]:
            raise UserError("the demo's circle fetched more than the video that was played")
        click.echo(f"\nCircle: five more edges have formed one. Playing {entry.title} at {FRIENDS[1]}'s.")
        self._report(entry.title)
        return urls[0]

    async def report_fetches(self) -> None:
        """Until it is cancelled. A video waits for one more look at the log, which then has all who asked for it."""
        while True:
            earlier = list(self._askers)
            await asyncio.sleep(REPORT_SECONDS)
            self._read_log()
            for title in earlier:
                self._report(title)

    def _state_dir(self, name: str) -> Path:
        return self._folder / "edges" / f"in-circle-{name}"

    def _are_all_present(self) -> bool:
        return summarise(self._state_dir(FRIENDS[1])).circle.present == len(FRIENDS)

    def _read_log(self) -> defaultdict[str, set[str]]:
        for asked in self._site.take_media_requests():
            if name := asked.query.get(_HOME):
                self._askers[asked.title].add(name)
        return self._askers

    def _report(self, title: str) -> None:
        click.echo(f"  The origin was asked for {title} by {', '.join(sorted(self._askers.pop(title)))}.")
