"""Time and memory of `edged replay`, beside its own LRU, and how they grow with ten times the requests.

Without a trace, it makes a synthetic one with 25 edges and about 10,000 videos. The growth is measured from a tenth of
the requests, evenly thinned, to all of them.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import click
import psutil

from edged.replay.readers.trace import read_traces
from tests.rigs.traces import bursty, write_trace


def measure(trace: Path, *flags: str) -> tuple[float, float]:
    """Seconds from start to exit, and the largest sum of the processes' resident MiB, sampled five times a second."""
    start, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "edged", "replay", str(trace), *flags]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in (run, *run.children(recursive=True))))
            time.sleep(0.2)
        if run.wait():
            raise click.ClickException(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, peak / 2**20


@click.command(help=__doc__)
@click.argument("source", required=False, type=click.Path(exists=True, path_type=Path))
@click.option("--catalog", type=click.Path(exists=True))
def main(source: Path | None, catalog: str | None) -> None:
    trace = read_traces([source]) if source else bursty(933_541, 10_373, edges=25, days=30, life_hours=500)
    columns = {name: getattr(trace, name)[::10] for name in ("times", "videos", "users", "edges")}
    click.echo(f"{len(trace):,} requests\npolicy     seconds    MiB  to lru  to a tenth of the requests")
    with tempfile.TemporaryDirectory() as folder:
        whole, tenth = Path(folder, "whole.csv"), Path(folder, "tenth.csv")
        write_trace(trace, whole)
        write_trace(replace(trace, **columns), tenth)
        times = {}
        for policy in ("lru", "ppvf", "ppvf-plus"):
            flags = ("--policy", policy, *(("--catalog", catalog) if catalog else ()))
            (times[policy], memory), (short, _) = measure(whole, *flags), measure(tenth, *flags)
            seconds = times[policy]
            click.echo(f"{policy:10} {seconds:7.1f} {memory:6.0f} {seconds / times['lru']:7.1f} {seconds / short:7.1f}")


if __name__ == "__main__":
    main()
