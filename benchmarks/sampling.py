"""What it costs to sample films: ten of 1 GB, each watched for ten seconds by a player that reads 30 s ahead.

The films are synthetic files, and the catalog gives their duration unless told not to. The origin is on loopback,
answers 30 ms late, and shares one throttled link among all its answers. The player has one connection, with the
kernel's usual buffers, and counts as a device on the LAN. A film has started once two seconds of it have come.
"""

import asyncio
import tempfile
import time
from pathlib import Path

import aiohttp
import click

from edged.errors import UserError, run_command
from tests.rigs.daemons import launched
from tests.rigs.link import RecordingOrigin

CATALOG = 300
FILM_BYTES = 10**9
WATCH_SECONDS, AHEAD_SECONDS, START_SECONDS = 10, 30, 2
SETTLE_SECONDS = 20  # after the last film, so that whatever goes on without a viewer is counted


async def sample(url: str, bytes_a_second: float, agent: str) -> float:
    """Returns the seconds that the film took to start."""
    began = time.perf_counter()
    async with aiohttp.request("GET", url, headers={"Range": "bytes=0-", "User-Agent": agent}) as answer:
        if not answer.ok:
            raise UserError(f"a film was refused with {answer.status}: {await answer.text()}")
        read = len(await answer.content.readexactly(round(START_SECONDS * bytes_a_second)))
        started = time.perf_counter()
        while (played := time.perf_counter() - started) < WATCH_SECONDS:
            if read < (played + AHEAD_SECONDS) * bytes_a_second:
                read += len(await answer.content.read(1 << 16))
            else:
                await asyncio.sleep(0.05)
        answer.close()
    return started - began


async def measure(folder: Path, films: int, minutes: float, megabits: float, tells_duration: bool, agent: str) -> None:
    files = dict.fromkeys((f"{number}.mp4" for number in range(CATALOG)), bytes(FILM_BYTES))  # untouched, so no memory
    async with RecordingOrigin(files, round(megabits * 125_000), delay=0.03) as origin:
        rows = (f"{path},{origin.url}/{path},{60 * minutes if tells_duration else ''}\n" for path in files)
        (folder / "catalog.csv").write_text("id,url,duration\n" + "".join(rows))
        (folder / "edged.toml").write_text('catalog = "catalog.csv"\n[players]\nlimit_loopback = true\n')
        async with launched("--config", folder / "edged.toml", "--state-dir", folder / "state") as daemon:
            url, starts = await daemon.ready(), []
            for _ in range(films):
                cold = min(set(files) - {exchange.path for exchange in origin.log})  # or it would not be a new batch
                starts.append(await sample(f"{url}/v/{cold}", FILM_BYTES / (60 * minutes), agent))
            await asyncio.sleep(SETTLE_SECONDS)
    total, videos = sum(exchange.sent for exchange in origin.log), len({exchange.path for exchange in origin.log})
    print(f"{films} films of {minutes:g} minutes, a link of {megabits:g} Mbit/s: none refused")
    print(f"upstream: {total / 1e9:.2f} GB of {videos} videos")
    print(f"seconds to start: {', '.join(f'{seconds:.2f}' for seconds in starts)}")
    print(f"the last to the first: {starts[-1] / starts[0]:.2f}")


@click.command(help=__doc__)
@click.option("--films", type=click.IntRange(1, CATALOG // 5), default=10, show_default=True)
@click.option("--minutes", type=click.FloatRange(1), default=60, show_default=True, help="The length of each film.")
@click.option("--megabits", type=click.FloatRange(1), default=100, show_default=True, help="The link, a second.")
@click.option("--durations/--no-durations", default=True, help="Whether the catalog tells the films' length.")
@click.option("--agent", default="sampler", show_default=True, help="The User-Agent. VLC is that of a known player.")
def main(films: int, minutes: float, megabits: float, durations: bool, agent: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure(Path(folder), films, minutes, megabits, durations, agent))


if __name__ == "__main__":
    run_command(main, "benchmarks.sampling")
