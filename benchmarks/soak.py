"""Keeps the daemon busy with simulated players, and looks for leaks of memory, descriptors and tasks."""

import asyncio
import tempfile
from pathlib import Path
from typing import NamedTuple

import click

from edged.errors import UserError, run_command
from tests.rigs.daemons import Daemon, GeneratedOrigin, launched, write_config
from tests.rigs.players import SimulatedPlayers, catalog_sizes

STAGES = 10
WARM_UP_STAGES = 3  # tables fill up to their bounds, which takes some 7,000 views: a short run shows that as growth
MOST_GROWTH_MIB = 3.0
DESCRIPTOR_SLACK = 20  # the number of videos that are held open varies
SETTLE_SECONDS = 30
CONFIG = 'cache_size = "100MB"\ncatalog_refresh = "45s"\n[privacy]\nwindow = "20s"\n[log]\nmax_size = "2MB"'


class Sample(NamedTuple):
    mib: float
    descriptors: float
    tasks: float


async def at_rest(daemon: Daemon) -> Sample:
    """The least that it holds within a second, once the players' connections and batches have ended."""
    async with asyncio.timeout(SETTLE_SECONDS):
        while (figures := await daemon.metrics())["edged_batches"] or figures["edged_connections"] > 1:
            await asyncio.sleep(0.2)
    samples = []
    for _ in range(5):
        await asyncio.sleep(0.2)
        figures = await daemon.metrics()
        samples.append((daemon.resident_mib(), figures["process_open_fds"], figures["edged_tasks"]))
    return Sample(*map(min, zip(*samples, strict=True)))


async def soak(folder: Path, seconds: float, players: int) -> list[str]:
    """Returns the faults."""
    samples = []
    async with (
        GeneratedOrigin(catalog_sizes(10_373)) as origin,
        launched("--config", write_config(folder, origin, CONFIG)) as daemon,
    ):
        await daemon.ready()
        audience = SimulatedPlayers(origin.sizes, pause=1.5)
        print("seconds    views   resident MiB   descriptors   tasks")
        for stage in range(1, STAGES + 1):
            async with audience.watching(daemon.url, players):
                await asyncio.sleep(seconds / STAGES)
            samples.append(sample := await at_rest(daemon))
            figures = f"{sample.mib:14.1f} {sample.descriptors:13.0f} {sample.tasks:7.0f}"
            print(f"{stage * seconds / STAGES:7.0f} {audience.outcomes.total():8,} {figures}", flush=True)
        print(f"answers: {dict(audience.outcomes)}; peak {daemon.peak_mib():.1f} MiB")
        status = await daemon.stop()
    # The lesser of the last two, since one may fall on a refresh of the catalog.
    warm, last = samples[:WARM_UP_STAGES], Sample(*map(min, samples[-2], samples[-1]))
    checks = {
        "memory grew": last.mib > max(sample.mib for sample in warm) + MOST_GROWTH_MIB,
        "descriptors grew": last.descriptors > max(sample.descriptors for sample in warm) + DESCRIPTOR_SLACK,
        "tasks grew": last.tasks > max(sample.tasks for sample in warm),
        "answers were wrong or cut off": audience.outcomes["wrong bytes"] + audience.outcomes["cut off"],
        f"the daemon ended with {status}, saying {daemon.journal}": status or len(daemon.journal) > 2,
    }
    return [fault for fault, failed in checks.items() if failed]


@click.command()
@click.option("--seconds", type=click.FloatRange(1), default=600, show_default=True)
@click.option("--players", type=click.IntRange(1), default=100, show_default=True)
def main(seconds: float, players: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if faults := asyncio.run(soak(Path(folder), seconds, players)):
            raise UserError("; ".join(faults))
    print("No leak found.")


if __name__ == "__main__":
    run_command(main, "benchmarks.soak")
