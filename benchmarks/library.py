"""The library on a synthetic catalog of 100,000 videos: the time of each page, memory, and what it does to hits.

Run as `python -m benchmarks.library`. Hits are timed while the daemon is idle, and while it does each kind of work.
"""

import asyncio
import csv
import io
import random
import statistics
import tempfile
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import aiohttp
import click
import psutil
from aiohttp import web
from PIL import Image

from tests.rigs.daemons import MIB, GeneratedOrigin, launched

PAGES = {
    "front page": "/",
    "a late page": "/?sort=title&page=900",
    "search, few found": "/?q=harbour+winter+4711",
    "search, all found": "/?q=e",
    "filters": "/?category=Science&length=medium&sort=popular",
    "shows": "/shows",
    "channels": "/channels?sort=popular",
    "a show": "/show?name=Show+7",
    "watch": "/watch?v=video-70",
    "playlist": "/playlist.m3u",
}
WORDS = "amber autumn bridge café copper garden harbour island lantern meadow northern orbit river signal winter"
HIT_PAUSE = 0.005


def write_catalog(path: Path, videos: int, media: str, pictures: str) -> None:
    """A fifth of the videos are episodes, which only their titles say."""
    rng, words = random.Random(1), WORDS.split()
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(("id", "url", "title", "duration", "released", "views", "channel", "category", "thumbnail"))
        for n in range(videos):
            title = f"{' '.join(rng.choices(words, k=5)).capitalize()} {n}"
            if n % 5 == 0:
                title = f"Show {n // 150} S{n // 50 % 3 + 1:02}E{n // 5 % 10 + 1:02} {title}"
            facts = (rng.randrange(20, 5000), rng.randrange(15 * 10**8, 17 * 10**8), int(rng.paretovariate(0.6)))
            channel = rng.randrange(videos // 50 + 1) if n % 5 else n // 150
            groups = (f"Channel {channel}", rng.choice(("Science", "Music", "News")))
            rows.writerow((f"video-{n}", f"{media}/films/video-{n}.mp4", title, *facts, *groups, f"{pictures}/{n}"))


async def seconds_for(session: aiohttp.ClientSession, url: str) -> float:
    began = time.perf_counter()
    async with session.get(url, raise_for_status=True) as answer:
        async for _ in answer.content.iter_any():
            pass
    return time.perf_counter() - began


async def hits_during(session: aiohttp.ClientSession, url: str, work: Awaitable[object]) -> list[float]:
    task, seconds = asyncio.ensure_future(work), list[float]()
    while not task.done() or len(seconds) < 2:
        seconds.append(await seconds_for(session, url))
        await asyncio.sleep(HIT_PAUSE)
    await task
    return seconds


async def repeating(seconds: float, step: Callable[[], Awaitable[object]]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while True:
                await step()


async def serve_pictures() -> web.AppRunner:
    Image.effect_mandelbrot((640, 360), (-2, -1, 1, 1), 50).save(picture := io.BytesIO(), "JPEG")

    async def answer(_: web.Request) -> web.Response:
        return web.Response(body=picture.getvalue(), content_type="image/jpeg")

    app = web.Application()
    app.router.add_get("/{name}", answer)
    await (runner := web.AppRunner(app, access_log=None)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    return runner


async def measure(folder: Path, videos: int, seconds: float) -> None:
    pictures = await serve_pictures()
    async with GeneratedOrigin({"video-1": 4000}) as origin, aiohttp.ClientSession() as session:
        write_catalog(folder / "catalog.csv", videos, origin.url, f"http://127.0.0.1:{pictures.addresses[0][1]}")
        flags = ("--catalog", folder / "catalog.csv", "--state-dir", folder / "state", "--policy", "lru")
        async with launched(*flags) as daemon:
            url = await daemon.ready()
            hit, process, began = f"{url}/v/video-1", psutil.Process(daemon.process.pid), time.perf_counter()
            await seconds_for(session, hit)
            hits = {"building the index": await hits_during(session, hit, seconds_for(session, url))}
            print(f"{videos:,} videos. The first page came {time.perf_counter() - began:.1f} s after the start.")
            hits["fetching thumbnails"] = await hits_during(session, hit, asyncio.sleep(seconds))
            print(f"{'page':<22}{'ms':>8}{'CPU ms':>8}")
            for name, path in PAGES.items():
                used = sum(process.cpu_times()[:2])
                times = [await seconds_for(session, url + path) for _ in range(2 if name == "playlist" else 20)]
                cpu = (sum(process.cpu_times()[:2]) - used) / len(times)
                print(f"{name:<22}{statistics.median(times) * 1000:>8.0f}{cpu * 1000:>8.0f}")
            for name in ("front page", "search, all found", "playlist"):
                work = repeating(seconds, partial(seconds_for, session, url + PAGES[name]))
                hits[f"{name}, nonstop"] = await hits_during(session, hit, work)
            shrinker = sum(child.memory_info().rss for child in process.children()) / MIB
            print(f"Memory: {daemon.resident_mib():.0f} MiB, at most {daemon.peak_mib():.0f}; shrinker {shrinker:.0f}")
            await pictures.cleanup()  # the daemon soon leaves a failing host alone, and is then idle
            await asyncio.sleep(1)
            idle = await hits_during(session, hit, asyncio.sleep(seconds))
    print(f"{'a hit, while':<30}{'median ms':>10}{'99% ms':>8}{'99% over idle':>15}")
    for name, times in {"idle": idle, **hits}.items():
        slow, usual = (statistics.quantiles(each, n=100, method="inclusive")[-1] for each in (times, idle))
        print(f"{name:<30}{statistics.median(times) * 1000:>10.1f}{slow * 1000:>8.1f}{slow / usual:>15.1f}")


@click.command(help=__doc__)
@click.option("--videos", default=100_000, show_default=True, type=click.IntRange(2000))
@click.option("--seconds", default=3.0, show_default=True, help="For which hits are timed beside each kind of work.")
def main(videos: int, seconds: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure(Path(folder), videos, seconds))


if __name__ == "__main__":
    main()
