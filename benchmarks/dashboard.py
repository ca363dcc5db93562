"""How long each dashboard page takes to load in headless Chromium, with a million logged requests and with a thousand.

Run as `python -m benchmarks.dashboard`. The logs are synthetic.
"""

import asyncio
import math
import shutil
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import click
import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright

from edged.config import load_config
from edged.core.ledger import MILLIONTHS
from edged.core.settings import DAY
from edged.live.edge import open_edge
from edged.sources.entry import Entry
from edged.store.ledger import Account, BudgetPeriod, RoundRecord
from edged.store.log import Batch, LogFile, Records
from edged.store.state import open_state
from tests.rigs.dashboard import CHART, running_dashboard

VIDEOS = 10_373
DAYS = 90
HIT_RATIO = 0.6
VIDEO_BYTES = 10_000_000
ROWS_AT_ONCE = 50_000
PAGES = {  # the path of each, and how many of which elements it has once it is drawn in full
    "": {".tile": 7, CHART: 3},
    "budget": {"table": 1, CHART: 2},
    "provider": {".batch": 25},
    "cache": {"table": 1},
    "federation": {"table": 1},
    "replay": {"table": 1, CHART: 1},
}


def wait_until_drawn(page: Page, path: str) -> None:
    for selector, count in PAGES[path].items():
        page.wait_for_function(
            "([selector, count]) => document.querySelectorAll(selector).length >= count", arg=[selector, count]
        )


async def write_state(folder: Path, requests: int) -> None:
    entries = [Entry(f"video-{n}", f"http://127.0.0.1/{n}.mp4", f"Synthetic title {n}") for n in range(VIDEOS)]
    ids, now = [entry.id for entry in entries], time.time()
    async with open_edge(load_config(state_dir=folder), entries):
        pass
    with open_state(folder) as state:
        spent = np.random.default_rng(0).integers(1, 16, VIDEOS) * MILLIONTHS
        state.ledger.write(map(Account, ids, spent.tolist(), spent.tolist()), BudgetPeriod(20 * DAY, exhausted=False))
        roster = [f"edge-{n}" for n in range(25)]
        state.ledger.add_rounds(
            RoundRecord(n, now - (360 - n) * DAY / 4, DAY / 4, roster, 1, 1e-6, "done") for n in range(360)
        )
        state.index.add_cached((video, VIDEO_BYTES, now, 1 / rank) for rank, video in enumerate(ids[:1000], 1))
    with closing(LogFile(folder, math.inf, math.inf)) as log:
        times = np.linspace(now - DAYS * DAY, now, requests).tolist()
        for start in range(0, requests, ROWS_AT_ONCE):
            log.write(_records(times[start : start + ROWS_AT_ONCE], ids, np.random.default_rng(start)))


def _records(times: list[float], ids: list[str], rng: np.random.Generator) -> Records:
    records = Records()
    draws = zip(times, rng.integers(VIDEOS - 5, size=len(times)).tolist(), rng.random(len(times)).tolist(), strict=True)
    for when, first, luck in draws:
        members, hit = tuple(ids[first : first + 5]), luck < HIT_RATIO
        real = members[int(luck * 1000) % 5]
        records.add_view(when, real, None, hit)
        records.totals(when)["hit_bytes" if hit else "miss_bytes"] += VIDEO_BYTES
        if not hit:
            records.add_batch(Batch(when, members, real, [v for v in members if v != real][:1], "full"), MILLIONTHS)
            records.totals(when)["decoy_bytes"] += 4 * VIDEO_BYTES
    return records


def load_seconds(browser: Browser, url: str, path: str, loads: int) -> list[float]:
    """The first load has an empty browser cache."""
    seconds = []
    with browser.new_context() as context:
        for _ in range(loads):
            page, started = context.new_page(), time.perf_counter()
            page.goto(url + path, wait_until="commit")
            wait_until_drawn(page, path)
            seconds.append(time.perf_counter() - started)
            page.close()
    return seconds


def measure(requests: int, loads: int) -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(write_state(Path(folder), requests))
        with (
            running_dashboard("--state-dir", folder, "--replay", folder) as url,
            sync_playwright() as playwright,
            playwright.chromium.launch(executable_path=shutil.which("chromium")) as browser,
        ):
            return {path: load_seconds(browser, url, path, loads) for path in PAGES}


@click.command(help=__doc__)
@click.option("--requests", default=1_000_000)
@click.option("--reloads", default=3)
def main(requests: int, reloads: int) -> None:
    large, small = measure(requests, 1 + reloads), measure(1000, 1 + reloads)
    print(f"Seconds from navigation until every table and chart is drawn, with {requests:,} logged requests.")
    print(f"{'page':<12}{'first visit':>12}{'later visits':>14}{'later, as a ratio to 1,000 requests':>38}")
    for path, (first, *later) in large.items():
        ratio = statistics.median(later) / statistics.median(small[path][1:])
        print(f"{path or 'overview':<12}{first:>12.2f}{statistics.median(later):>14.2f}{ratio:>38.2f}")


if __name__ == "__main__":
    main()
