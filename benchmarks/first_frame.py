"""The time to ffmpeg's first frame on a miss with 4 decoys, beside fetching directly, and whether playback stalls.

The origin is on loopback, answers 30 ms late, and shares one throttled link among all its answers. The clips are
synthetic. Each decoy is as large as the watched clip, and the edge starts empty for each measurement.
"""

import asyncio
import statistics
import subprocess
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import click

from edged.demo.clips import make_hls, make_mp4
from edged.errors import UserError
from edged.fetch.batches.uplink import RateLimit
from tests.rigs.clips import make_dash
from tests.rigs.daemons import launched
from tests.rigs.link import RecordingOrigin, read_folder
from tests.rigs.nginx import program

DELAY_SECONDS = 0.03
CLIP_SECONDS = 12
BUFFER_SECONDS = 1.0  # of video that the simulated player gathers before it starts
MEMBERS = 5
FORMATS = {"MP4": "film.mp4", "HLS": "hls/master.m3u8", "DASH": "dash/manifest.mpd"}


def make_clips(folder: Path) -> dict[str, bytes]:
    film = make_mp4(folder / FORMATS["MP4"], seconds=CLIP_SECONDS, height=540)
    make_hls(film, folder / "hls", fmp4=True)
    make_dash(film, folder / "dash")
    return read_folder(folder)


@asynccontextmanager
async def cold_edge(origin: RecordingOrigin, top: str) -> AsyncIterator[str]:
    """Yield the URL of a video whose decoys will be its four copies."""
    with tempfile.TemporaryDirectory() as folder:
        catalog = Path(folder, "catalog.csv")
        catalog.write_text("id,url\n" + "".join(f"{n},{origin.url}/{top}?copy={n}\n" for n in range(MEMBERS)))
        origin.log.clear()
        async with launched("--catalog", catalog, "--state-dir", Path(folder, "state")) as daemon:
            yield f"{await daemon.ready()}/v/0"
        if len({exchange.target for exchange in origin.log if exchange.path == top}) != MEMBERS:
            raise UserError("the miss did not have four decoys")


async def frame_arrivals(url: str, *options: str) -> list[tuple[float, float]]:
    """For each picture, the seconds from ffmpeg's launch until it had it, and its time in the clip."""
    command = [program("ffmpeg"), "-nostdin", "-v", "error", "-i", url, "-an", *options]
    began, arrivals, tick = time.perf_counter(), [], 0.0
    process = await asyncio.create_subprocess_exec(
        *command, "-flush_packets", "1", "-f", "framecrc", "-", stdout=subprocess.PIPE
    )
    assert process.stdout
    async for line in process.stdout:
        if line.startswith(b"#tb"):
            numerator, denominator = line.split()[-1].split(b"/")
            tick = int(numerator) / int(denominator)
        elif not line.startswith(b"#"):
            arrivals.append((time.perf_counter() - began, int(line.split(b",")[1]) * tick))
    if await process.wait() or not arrivals:
        raise UserError("ffmpeg could not play the clip")
    return arrivals


def stalled_seconds(arrivals: list[tuple[float, float]]) -> float:
    """How long a player would wait in all, once it has started."""
    zero = arrivals[0][1]
    started = next(arrived for arrived, due in arrivals if due - zero >= BUFFER_SECONDS)
    return max(0, *(arrived - started - (due - zero) for arrived, due in arrivals))


async def first_frames(origin: RecordingOrigin, top: str, rounds: int) -> str:
    direct, through = [], []
    for _ in range(rounds):
        direct.append((await frame_arrivals(f"{origin.url}/{top}", "-frames:v", "1"))[0][0])
        async with cold_edge(origin, top) as url:
            through.append((await frame_arrivals(url, "-frames:v", "1"))[0][0])
    plain, ours = statistics.median(direct), statistics.median(through)
    return f"direct {plain * 1000:.0f} ms, miss {ours * 1000:.0f} ms, ratio {ours / plain:.2f}"


async def stalls(origin: RecordingOrigin, top: str) -> str:
    async with cold_edge(origin, top) as url:
        return f"stalls for {stalled_seconds(await frame_arrivals(url, '-c', 'copy')):.2f} s of {CLIP_SECONDS}"


async def measure(files: dict[str, bytes], rounds: int) -> None:
    rate = len(files[FORMATS["MP4"]]) / CLIP_SECONDS
    print(f"The clip has {rate * 8 / 1e6:.2f} Mbit/s.")
    async with RecordingOrigin(files, delay=DELAY_SECONDS, block=4096) as origin:
        for name, top in FORMATS.items():
            for multiple in (50, 6):
                origin.link = RateLimit(int(multiple * rate), burst_seconds=0.002)
                print(f"{name}, link {multiple} times that: {await first_frames(origin, top, rounds)}")
            print(f"{name}, link 6 times that: {await stalls(origin, top)}")
        origin.link = RateLimit(int(4 * rate), burst_seconds=0.002)
        print(f"MP4, link 4 times that, which is too slow for five: {await stalls(origin, FORMATS['MP4'])}")


@click.command(help=__doc__)
@click.option("--rounds", default=3, show_default=True, help="Of each time to the first frame; the median is shown.")
def main(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = make_clips(Path(folder))
    asyncio.run(measure(files, rounds))


if __name__ == "__main__":
    main()
