"""Syncs of a mock PeerTube site: their requests, the daemon's peak memory, and the latency of hits meanwhile.

The site's videos are synthetic. Its rate limit is lifted, so the edge syncs at its fastest pace, which is the hardest
case for hits. Another process asks for a cached 4 kB video every millisecond or so. Thumbnails are fetched as usual,
and are not counted as requests of the sync.
"""

import asyncio
import http.client
import multiprocessing
import signal
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import click
import numpy as np
from aiohttp import web

from edged.core.settings import DAY
from edged.errors import UserError, run_command
from edged.sources.health import SourceHealth
from edged.sources.records import SourceRecords
from edged.state_files import SOURCES_FOLDER
from edged.store.reader import read_health, read_state
from tests.rigs.daemons import Daemon, GeneratedOrigin, launched, write_config
from tests.rigs.peertube import MockSite
from tests.rigs.sites import site_videos

VIDEO = "cached"
IDLE_SECONDS = 5
NEW_VIDEOS = 10  # before each later sync
VIEWED_SHARE = 0.1  # of the videos, before each later sync; on PeerTube a view marks a video as changed
SITES: dict[str, tuple[int, dict[str, Any]]] = {  # accounts, and routes
    "outbox": (20, {}),
    "sitemap": (300, {"version": 8}),
    "both": (300, {"sitemap": "with media"}),
    "outbox-many-accounts": (300, {}),
}


def probe(url: str, stop: Path) -> list[float]:
    """The milliseconds of each hit, until the file `stop` exists."""
    timings: list[float] = []
    with closing(http.client.HTTPConnection(url.removeprefix("http://"))) as connection:
        while not stop.exists():
            began = time.perf_counter()
            connection.request("GET", f"/v/{VIDEO}", headers={"User-Agent": str(len(timings) // 5)})
            response = connection.getresponse()
            response.read()
            timings.append(1000 * (time.perf_counter() - began))
            if len(timings) > 100 and response.headers["Cache-Status"] != "edged; hit":
                raise UserError("the probe's video was not a hit")
            time.sleep(0.0005)
    stop.unlink()
    return timings


def source_health(state: Path) -> SourceHealth:
    with read_state(state) as sql:
        health = read_health(sql)
    assert health
    return health.sources[-1]


async def sync_now(daemon: Daemon, state: Path) -> None:
    began = time.time()
    daemon.process.send_signal(signal.SIGHUP)
    while ((health := source_health(state)).synced or 0) < began or health.state == "syncing":
        if health.state == "failed" and "503" not in str(health.error):
            raise UserError(f"the sync failed: {health.error}")
        await asyncio.sleep(0.1)


def pass_time(site: MockSite, state: Path, *, a_day: bool) -> None:
    for video in list(site.videos.values())[:: round(1 / VIEWED_SHARE)]:
        video.views, video.views_per_hour, video.updated = video.views + 1, 1e-9, time.time()
    site.videos |= {video.uuid: video for video in site_videos(NEW_VIDEOS, first=len(site.videos))}
    if a_day:
        with closing(SourceRecords(next((state / SOURCES_FOLDER).glob("*.db")))) as records:
            records.progress.whole_at = time.time() - DAY
            records.save()


async def measure(folder: Path, name: str, videos: int, pool: ProcessPoolExecutor) -> None:
    accounts, routes = SITES[name]
    site = MockSite(site_videos(videos, accounts=accounts), rate_limit=(10**6, 10), **routes)
    state, stop, loop = folder / "state", folder / "stop", asyncio.get_running_loop()
    site.intercept = lambda _: web.Response(status=503)  # until the idle daemon has been measured
    async with (
        site,
        GeneratedOrigin({VIDEO: 4000}) as origin,
        launched("--config", write_config(folder, origin), "--source", site.url) as daemon,
    ):
        url = await daemon.ready()
        while source_health(state).state != "failed":
            await asyncio.sleep(0.1)
        probing = loop.run_in_executor(pool, probe, url, stop)
        await asyncio.sleep(IDLE_SECONDS)
        stop.touch()
        idle = np.percentile((await probing)[100:], 99)
        print(
            f"\n{name}: {videos:,} videos of {accounts} accounts. Idle: {daemon.peak_mib():.0f} MiB, p99 {idle:.2f} ms"
        )
        site.intercept = lambda _: None
        for sync in ("first", "hourly", "daily"):
            if sync != "first":
                pass_time(site, state, a_day=sync == "daily")
            site.log.clear()
            began, probing = time.monotonic(), loop.run_in_executor(pool, probe, url, stop)
            await sync_now(daemon, state)
            stop.touch()
            seconds, busy = time.monotonic() - began, np.percentile(await probing, 99)
            print(
                f"  {sync:<7}{sum(asked.is_listing for asked in site.log):>5} requests in {seconds:4.0f} s;"
                f" {source_health(state).videos:,} of {len(site.videos):,} videos; peak {daemon.peak_mib():.0f} MiB;"
                f" p99 of hits {busy:.2f} ms, {busy / idle:.1f} times idle"
            )


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(SITES)))
@click.option("--videos", default=20_000, show_default=True)
def main(names: tuple[str, ...], videos: int) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(int).result()  # the probe's process takes a while to start
        for name in names or SITES:
            with tempfile.TemporaryDirectory() as folder:
                asyncio.run(measure(Path(folder), name, videos, pool))


if __name__ == "__main__":
    run_command(main, "sync")
