"""Time and memory of reading a synthetic trace and catalog, beside a bare pass of Python's csv module.

With --tenfold, a trace of ten times the rows shows whether both grow in step with the input.
"""

import csv
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np

from edged.replay.readers.trace import read_traces
from edged.sources.catalogs.reader import read_catalog

START = 1_767_225_600


def write_trace(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as out:
        out.write("time,edge,user,video\n")
        for first in range(0, rows, 100_000):
            users, videos = rng.integers(10_000, size=(2, min(100_000, rows - first))).tolist()
            for row, (user, video) in enumerate(zip(users, videos, strict=True), first):
                out.write(f"{START + 3 * row},e{user % 25},u{user},v{video}\n")


def write_catalog(path: Path, videos: int) -> None:
    rows = (
        f"film-{n},https://videos.example/library/{n}/master.m3u8,Film number {n},{10**9 + n},{1200 + n % 999},"
        f"Series {n // 20},{n % 20},{START - 60 * n}\n"
        for n in range(videos)
    )
    path.write_text("id,url,title,size,duration,series,episode,released\n" + "".join(rows))


def peak_mib() -> float:
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(path: Path) -> str:
    started = time.process_time()
    with path.open(newline="") as file:
        sum(1 for _ in csv.reader(file))
    bare = time.process_time() - started
    before, started = peak_mib(), time.process_time()
    rows = len(read_catalog(path) if path.stem == "catalog" else read_traces([path]))
    seconds = time.process_time() - started
    return (
        f"{path.stem}, {rows:,} rows: {seconds:.2f} s of one core, {seconds / bare:.1f} times a bare pass; "
        f"peak memory up by {peak_mib() - before:.0f} MiB"
    )


@click.command(help=__doc__)
@click.option("--rows", default=933_541, show_default=True, help="Of the trace.")
@click.option("--videos", default=100_000, show_default=True, help="Of the catalog.")
@click.option("--tenfold", is_flag=True, help="Also read a trace of ten times the rows.")
def main(rows: int, videos: int, tenfold: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "trace.csv"), Path(folder, "catalog.csv")]
        write_trace(paths[0], rows)
        write_catalog(paths[1], videos)
        if tenfold:
            paths.append(Path(folder, "tenfold.csv"))
            write_trace(paths[2], 10 * rows)
        # A new process for each, since a peak of memory never falls.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
            for line in pool.map(measure, paths):
                print(line)


if __name__ == "__main__":
    main()
