"""Kills the daemon with SIGKILL at random moments under load, and checks what it leaves behind.

SIGKILL loses all that the process had not yet written. It does not lose the kernel's buffers, as a power cut does.
"""

import asyncio
import tempfile
from pathlib import Path

import click

from edged.errors import UserError, run_command
from tests.rigs.crashes import BUDGET, CACHE_BYTES, FILM_CACHE_BYTES, PLAYERS, crash_repeatedly


@click.command()
@click.option("--kills", type=click.IntRange(1), default=200, show_default=True)
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--films", is_flag=True, help="Videos so large that their batches go on trial and outlast a kill.")
def main(kills: int, seed: int, films: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        findings = asyncio.run(crash_repeatedly(Path(folder), kills, 300 if films else 30_000, seed, films=films))
    print(f"{kills} kills, {PLAYERS} simulated players; answers: {dict(findings.outcomes)}")
    print(f"{findings.decoys_checked:,} decoys at the origin were looked up in the ledger")
    print(f"most spent on one video: {findings.most_spent:g} of {BUDGET}")
    print(f"most bytes of video on disk: {findings.fullest:,} of {FILM_CACHE_BYTES if films else CACHE_BYTES:,}")
    print(f"{findings.records:,} records of unfinished batches were found after the kills")
    print(f"{len(findings.faults)} faults", *findings.faults[:20], sep="\n")
    if findings.faults:
        raise UserError("the daemon did not come through every crash whole")


if __name__ == "__main__":
    run_command(main, "benchmarks.crash")
