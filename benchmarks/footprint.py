"""The serving daemon's memory under load, and its time from start to ready with a long request log."""

import asyncio
import importlib.util
import random
import signal
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import aiohttp
import click

from edged.config import Log
from edged.errors import run_command
from edged.store.log import Batch, LogFile, Records
from tests.rigs.daemons import GeneratedOrigin, launched, write_config
from tests.rigs.players import SimulatedPlayers, catalog_sizes

CATALOGS = (10_373, 100_000)
LOAD_SECONDS = 10
LOGGED = 1_000_000
LARGE_BYTES = 2_500_000_000
SLOW_PLAYERS = 20


async def memory_under_load(folder: Path, origin: GeneratedOrigin) -> str:
    """The load includes training, and two reloads of a changed catalog."""
    config = write_config(folder, origin, 'cache_size = "200MB"\n[privacy]\nwindow = "2s"')
    async with launched("--config", config) as daemon:
        url, idle = await daemon.ready(), daemon.resident_mib()
        async with SimulatedPlayers(origin.sizes, pause=0.5).watching(url, 50):
            await asyncio.sleep(LOAD_SECONDS)
            busy = daemon.peak_mib()
            for number in range(2):
                origin.sizes[f"newcomer-{number}"] = 1000
                (folder / "catalog.csv").write_text(origin.catalog())
                daemon.process.send_signal(signal.SIGHUP)
                while (await daemon.metrics())["edged_catalog_videos"] < len(origin.sizes):
                    await asyncio.sleep(0.2)
        figures = f"{idle:10.1f} {busy:12.1f} {daemon.peak_mib():14.1f}"
        await daemon.stop()
    return figures


def fill_log(state: Path, videos: list[str]) -> None:
    """Synthetic views over the last month, a third of them misses with four decoys."""
    rng, start = random.Random(0), time.time() - 2.5 * LOGGED
    with closing(LogFile(state, Log().keep, Log().max_size)) as log:
        for first in range(0, LOGGED, 100_000):
            records = Records()
            for number in range(first, first + 100_000):
                now, video, hit = start + 2.5 * number, rng.choice(videos), number % 3 > 0
                records.add_view(now, video, None, hit)
                if not hit:
                    records.add_batch(Batch(now, (video, *rng.choices(videos, k=4)), video, (), "full"), 0)
            log.write(records)


async def start_to_ready(folder: Path) -> float:
    times = []
    for _ in range(3):
        started = time.perf_counter()
        async with launched("--config", folder / "edged.toml") as daemon:
            await daemon.ready()
            times.append(time.perf_counter() - started)
            await daemon.stop()
    return statistics.median(times)


async def memory_with_slow_players(folder: Path) -> str:
    async def dawdle(session: aiohttp.ClientSession) -> None:
        async with session.get("/v/large") as response:
            while await response.content.read(65536):
                await asyncio.sleep(0.1)

    async with (
        GeneratedOrigin({"large": LARGE_BYTES} | catalog_sizes(20)) as origin,
        launched("--config", write_config(folder, origin)) as daemon,
    ):
        url, samples = await daemon.ready(), [daemon.resident_mib()]
        async with aiohttp.ClientSession(url, raise_for_status=True) as session, asyncio.TaskGroup() as group:
            players = [group.create_task(dawdle(session), name=f"player {n}") for n in range(SLOW_PLAYERS)]
            while len(samples) < 10 or (await daemon.metrics())["edged_batches"]:
                await asyncio.sleep(0.5)
                samples.append(daemon.resident_mib())
            for player in players:
                player.cancel()
    return f"{samples[0]:.1f} MiB before, {samples[2]:.1f} after a second, {max(samples):.1f} at most"


async def measure(folder: Path) -> None:
    print(f"Synthetic catalogs and players; pandas is {'' if importlib.util.find_spec('pandas') else 'not '}installed")
    print(f" videos   idle MiB   peak, load   peak, reload   start to ready with {LOGGED:,} requests")
    for videos in CATALOGS:
        async with GeneratedOrigin(catalog_sizes(videos)) as origin:
            memory = await memory_under_load(folder / str(videos), origin)
            fill_log(folder / str(videos) / "state", list(origin.sizes))
            print(f"{videos:7,} {memory}   {await start_to_ready(folder / str(videos)):.2f} s", flush=True)
    slow = await memory_with_slow_players(folder / "large")
    print(f"{SLOW_PLAYERS} slow players on a cold file of {LARGE_BYTES / 1e9} GB: {slow}")


@click.command()
def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure(Path(folder)))


if __name__ == "__main__":
    run_command(main, "benchmarks.footprint")
