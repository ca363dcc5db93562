"""The daemon's peak memory with the largest catalog allowed, in a cohort, against its unit's MemoryMax."""

import asyncio
import math
import os
import re
import signal
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from edged.core.model import Window
from edged.core.settings import Settings
from edged.errors import run_command
from edged.federation.coordination.coordinator import Coordinator, Finished, Progress, Timing
from edged.federation.coordination.service import Service
from edged.federation.edge import Release
from edged.federation.keys import Cohort, Identity
from edged.federation.link import Broker
from edged.federation.messages import MAX_VIDEOS, GlobalModel
from edged.federation.participation.client import federate
from edged.federation.trust import Trust
from edged.replay.broker import SimulatedEdge
from tests.rigs.brokers import Mosquitto
from tests.rigs.daemons import Daemon, launched
from tests.rigs.windows import learner_of, synthetic_window

UNIT = Path(__file__).parents[1] / "systemd" / "edged.service"


class BusyPeer(SimulatedEdge):
    async def take_window(self, release: Release) -> Window:
        return synthetic_window(np.random.default_rng(0), 1000)


def write_catalogs(files: list[Path], ids: list[str]) -> None:
    """Synthetic, with the columns that cost memory, and rows about as long as one file's 64 MiB allow."""
    for first, path in enumerate(files):
        with path.open("w") as file:
            file.write("id,url,title,size,duration,released,views,channel\n")
            for number in range(first, len(ids), len(files)):
                facts = f"{10**8 + number},{60 + number % 3000},{1_600_000_000 + 300 * number},{10**7 // (1 + number)}"
                file.write(
                    f"{ids[number]},http://127.0.0.1:9/{number},Story {ids[number][-9:]},{facts},c{number % 5000}\n"
                )


async def until_listed(daemon: Daemon, videos: int) -> None:
    while (await daemon.metrics())["edged_catalog_videos"] < videos:
        await asyncio.sleep(0.5)


def report(stage: str, daemon: Daemon) -> None:
    print(f"{stage:<28}{daemon.resident_mib():8.0f}{daemon.peak_mib():8.0f}", flush=True)


async def measure(folder: Path, url: str, videos: int, sources: int) -> None:
    ids = [f"videos.example.org~{os.urandom(9).hex()}" for _ in range(videos)]
    files = [folder / f"{number}.csv" for number in range(sources or 1)]
    write_catalogs(files, ids[:-1])
    listed = f"source = {[file.name for file in files]}" if sources else 'catalog = "0.csv"'
    (folder / "edged.toml").write_text(f'{listed}\nstate_dir = "a"\n[federation]\nbroker = "{url}"\nmin_window = 0\n')
    identity, learner, ends = (
        Identity("coordinator", os.urandom(32)),
        learner_of("ppvf-plus"),
        asyncio.Queue[Finished](),
    )
    cohort = Cohort("main", identity.card, [Trust(folder / name).init(name) for name in "abc"])
    for name in "abc":
        Trust(folder / name).join(cohort)
    progress = Progress(GlobalModel(learner.initial(videos), ids), closed_at=0.0)
    coordinator = Coordinator(identity, cohort, learner, progress, Timing(math.inf, patience=600))
    service = Service(Broker(url), lambda _, end: ends.put_nowait(end))
    service.add(coordinator)
    peers = [federate(BusyPeer(), folder / name, Broker(url), Settings(), min_roster=3, min_window=0) for name in "bc"]

    async def window() -> None:
        while True:
            service.dispatch(coordinator, coordinator.call(time.time(), 3600))
            if (await ends.get()).roster:
                break
        await asyncio.sleep(15)  # for the daemon to adopt and save the model

    async with launched("--config", folder / "edged.toml") as daemon, asyncio.TaskGroup() as group:
        await daemon.ready()
        await until_listed(daemon, videos - 1)
        report("Started", daemon)
        tasks = [group.create_task(job) for job in (service.session(), *peers)]
        await service.online.wait()
        await window()
        report("After a window", daemon)
        write_catalogs(files, ids)
        daemon.process.send_signal(signal.SIGHUP)
        await window()
        await until_listed(daemon, videos)
        await window()
        report("After a reload and two more", daemon)
        await daemon.stop()
        for task in tasks:
            task.cancel()


@click.command()
@click.option("--videos", default=MAX_VIDEOS, show_default=True)
@click.option("--sources", default=0, help="Spread them over this many sources, in place of one catalog.")
def main(videos: int, sources: int) -> None:
    print(f"{videos:,} synthetic videos; {re.findall('MemoryMax=.*', UNIT.read_text())[0]}")
    print(f"{'MiB':<28}{'now':>8}{'peak':>8}")
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        asyncio.run(measure(Path(folder), broker.url, videos, sources))


if __name__ == "__main__":
    run_command(main, "benchmarks.largest")
