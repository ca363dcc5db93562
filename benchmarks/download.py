"""Processor time for each gigabyte that a miss downloads over TLS, beside curl writing the same files.

nginx serves five synthetic videos with TLS 1.3 on loopback. Each round starts an empty edge, where a player reads one
video to its end and the other four are its decoys. Then one curl fetches the same files, five at a time.

Both figures are the user and system time of the whole process. The edge's runs from the player's request until all five
videos are cached. So it includes work that curl does not do: a request for each range, checksums, sending one video to
the player, and syncing all five to the disk. It leaves out the edge's start, whereas curl's start counts.

The slow line is a relay that passes on a few KiB at a time, so that reads are as small as in a home.
"""

import asyncio
import os
import resource
import statistics
import subprocess
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path
from typing import NamedTuple

import aiohttp
import click
from yarl import URL

from edged.errors import UserError, run_command
from edged.fetch.batches.uplink import RateLimit
from tests.rigs.daemons import launched
from tests.rigs.link import media_playlist
from tests.rigs.nginx import CERTIFICATE, program, running_nginx

MEMBERS = 5
FILM_BYTES = 160_000_000
SEGMENT_BYTES = 1_000_000
SHORT_FILM_BYTES = 8_000_000  # for the slow line
LINE_MEGABITS = 100
LINE_TURN_BYTES = 4096


class Clip(NamedTuple):
    """What each of the five videos consists of."""

    top: str
    media: list[str]
    size: int


def write_film(site: Path, name: str, size: int) -> Clip:
    (site / name).write_bytes(os.urandom(size))
    return Clip(name, [name], size)


def write_hls(site: Path) -> Clip:
    segments = [write_film(site, f"{number}.ts", SEGMENT_BYTES).top for number in range(FILM_BYTES // SEGMENT_BYTES)]
    (site / "film.m3u8").write_bytes(media_playlist(segments))
    return Clip("film.m3u8", segments, len(segments) * SEGMENT_BYTES)


@asynccontextmanager
async def slow_line(origin: str) -> AsyncIterator[str]:
    """Yield the origin's URL behind a line that all connections share."""
    line = RateLimit(LINE_MEGABITS * 125_000, burst_seconds=0.002)

    async def carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        with closing(sink), suppress(ConnectionError):
            while turn := await source.read(LINE_TURN_BYTES):
                await line.spend(len(turn))
                sink.write(turn)
                await sink.drain()

    async def relay(from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        from_origin, to_origin = await asyncio.open_connection("127.0.0.1", URL(origin).port)
        await asyncio.gather(carry(from_client, to_origin), carry(from_origin, to_client))

    def accept(from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        relays.create_task(relay(from_client, to_client), name="relay")

    async with (
        asyncio.TaskGroup() as relays,
        await asyncio.start_server(accept, "127.0.0.1", 0) as server,
    ):
        yield str(URL(origin).with_port(server.sockets[0].getsockname()[1]))


async def play(edge: str, clip: Clip) -> None:
    async with aiohttp.ClientSession(edge, raise_for_status=True) as session:
        paths, size = ["/v/0"], 0
        if clip.top not in clip.media:
            async with session.get("/v/0") as playlist:
                paths = [line for line in (await playlist.text()).split() if line.startswith("/")]
        for path in paths:
            async with session.get(path) as answer:
                size += sum([len(block) async for block in answer.content.iter_any()])
    if size != clip.size:
        raise UserError("the player did not get the whole video")


async def edge_seconds(origin: str, clip: Clip) -> float:
    with tempfile.TemporaryDirectory() as folder:
        catalog, state = Path(folder, "catalog.csv"), Path(folder, "state")
        catalog.write_text("id,url\n" + "".join(f"{n},{origin}/{n}/{clip.top}\n" for n in range(MEMBERS)))
        async with launched("--catalog", catalog, "--state-dir", state) as daemon:
            edge, before = await daemon.ready(), daemon.processor_seconds()
            await play(edge, clip)
            while (await daemon.metrics())["edged_batches"]:
                await asyncio.sleep(0.25)
            seconds = daemon.processor_seconds() - before
        if sum(path.stat().st_size >= clip.size for path in state.glob("media/*.data")) != MEMBERS:
            raise UserError("the edge did not cache all five videos")
    return seconds


async def curl_seconds(origin: str, clip: Clip) -> float:
    command = [program("curl"), "-q", "--no-progress-meter", "--fail", "--noproxy", "*", "--parallel"]
    command += ["--parallel-immediate", "--parallel-max", str(MEMBERS), "--cacert", os.environ["SSL_CERT_FILE"]]
    for name in clip.media:
        for member in range(MEMBERS):
            command += [f"{origin}/{member}/{name}", "--output", f"{member}-{name}"]
    with tempfile.TemporaryDirectory() as folder:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        await asyncio.to_thread(subprocess.run, command, cwd=folder, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        if sum(path.stat().st_size for path in Path(folder).iterdir()) != MEMBERS * clip.size:
            raise UserError("curl did not write all five videos")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


async def compare(label: str, origin: str, clip: Clip, rounds: int) -> None:
    runs = [(await edge_seconds(origin, clip), await curl_seconds(origin, clip)) for _ in range(rounds)]
    ours, theirs = (statistics.median(seconds) * 1e9 / (MEMBERS * clip.size) for seconds in zip(*runs, strict=True))
    ratios = [first / second for first, second in runs]
    each = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    print(f"{label}: edged {ours:.2f} s/GB, curl {theirs:.2f} s/GB, ratio {statistics.median(ratios):.2f} ({each})")


async def measure(folder: Path, rounds: int) -> None:
    (site := folder / "site").mkdir()
    for member in range(MEMBERS):
        (site / str(member)).symlink_to(site)
    film, hls = write_film(site, "film.mp4", FILM_BYTES), write_hls(site)
    short_film = write_film(site, "short.mp4", SHORT_FILM_BYTES)
    with running_nginx(folder / "nginx", f'root "{site}";', has_tls=True) as origin:
        os.environ["SSL_CERT_FILE"] = str(folder / "nginx" / CERTIFICATE)
        await compare("Files", origin, film, rounds)
        await compare("HLS", origin, hls, rounds)
        async with slow_line(origin) as distant:
            await compare(f"Files at {LINE_MEGABITS} Mbit/s", distant, short_film, rounds)


@click.command(help=__doc__)
@click.option("--rounds", type=click.IntRange(1), default=3, show_default=True, help="The median is shown.")
def main(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure(Path(folder), rounds))


if __name__ == "__main__":
    run_command(main, "benchmarks.download")
