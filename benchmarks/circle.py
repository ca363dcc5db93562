"""What a circle costs: the wait for a miss's first frame, and an idle edge's MQTT traffic and processor time.

The daemons and Mosquitto are real, and on loopback. Each edge has a throttled link of its own to an origin that answers
30 ms late. The clip is synthetic. With --audit, the wire audit's guessers try to name the watcher among five.
"""

import asyncio
import random
import statistics
import tempfile
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Self

import click
import psutil

from benchmarks.first_frame import CLIP_SECONDS, DELAY_SECONDS, FORMATS, frame_arrivals, make_clips
from edged.core.settings import DAY
from edged.demo.clips import make_hls
from edged.fetch.batches.playhead import PRESENCE_SECONDS
from edged.fetch.batches.uplink import RateLimit
from tests.rigs.brokers import Mosquitto
from tests.rigs.circle_audit import broker_log, circle_scene, judge_circle, watch_scene
from tests.rigs.circles import CircleHome, circle_of_daemons
from tests.rigs.daemons import Daemon, launched
from tests.rigs.link import RecordingOrigin, media_playlist, read_folder
from tests.rigs.wire_viewers import video_of

LINKS = (50, 2)  # times the clip's bitrate
PACKET_BYTES = 2 * 52  # the IPv4 and TCP headers of a packet and of its acknowledgement
LONG = "long/media.m3u8"
CLIPS = FORMATS | {"HLS on trial": LONG}
SETTLE_SECONDS = 6  # for the start's own work


class CountingProxy:
    """Stands before the broker, and counts what passes either way."""

    def __init__(self, broker_port: int) -> None:
        self.bytes, self._broker_port = 0, broker_port

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()

    async def _connect(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        answers, requests = await asyncio.open_connection("127.0.0.1", self._broker_port)
        await asyncio.gather(self._pass_on(reader, requests), self._pass_on(answers, writer))

    async def _pass_on(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                self.bytes += len(data)
                writer.write(data)
        writer.close()


def long_film(clip: Path) -> dict[str, bytes]:
    """The clip in segments of 6 s, over and over for ten minutes, so that it is too large to be fetched at once."""
    folder = make_hls(clip, clip.parent / "long", "-hls_time", 6).parent
    segments = [f"media{number % 2}.ts?turn={number}" for number in range(100)]
    playlist = media_playlist(segments).replace(b"#EXTINF:2", b"#EXTINF:6").replace(b"DURATION:2", b"DURATION:6")
    return {f"long/{name}": data for name, data in read_folder(folder).items()} | {LONG: playlist}


def processor_seconds(daemons: Sequence[Daemon]) -> float:
    """The mean."""
    return statistics.mean(sum(psutil.Process(each.process.pid).cpu_times()[:2]) for each in daemons)


async def idle_cost(daemons: Sequence[Daemon], lone: Daemon, proxy: CountingProxy, broker: str, seconds: float) -> str:
    await asyncio.sleep(SETTLE_SECONDS)
    async with broker_log(broker) as publications:
        began, counted, used, used_alone = time.monotonic(), proxy.bytes, *map(processor_seconds, (daemons, [lone]))
        await asyncio.sleep(seconds)
        seconds = time.monotonic() - began
        daily = (proxy.bytes - counted) / len(daemons) * DAY / seconds / 1e6
        headers = len(publications) * PACKET_BYTES * DAY / seconds / 1e6  # each edge sends or gets every message
    share, alone = (processor_seconds(daemons) - used) / seconds, (processor_seconds([lone]) - used_alone) / seconds
    return (
        f"{daily:.0f} MB a day of MQTT, and at most {headers:.0f} MB of TCP/IP headers; {share:.2%} of a core and"
        f" {daemons[0].resident_mib():.0f} MiB, where a lone edge takes {alone:.2%} and {lone.resident_mib():.0f} MiB"
    )


async def first_frames(homes: Sequence[CircleHome], top: str, videos: Sequence[str]) -> str:
    direct, later = [], []
    for video in videos:
        home = random.choice(homes)
        direct.append((await frame_arrivals(f"{home.origin.url}/{top}", "-frames:v", "1"))[0][0])
        await asyncio.sleep(random.uniform(0, 0.5))  # to any moment of a round
        later.append((await frame_arrivals(f"{home.url}/v/{video}", "-frames:v", "1"))[0][0] - direct[-1])
        await finish_fetching(homes, quiet=PRESENCE_SECONDS / 2 if top == LONG else 0.5)
    return (
        f"direct {statistics.median(direct):.2f} s; a miss {statistics.median(later):.2f} s later,"
        f" and at worst {max(later):.2f} s"
    )


async def finish_fetching(homes: Sequence[CircleHome], quiet: float) -> None:
    """With the throttle off, so that the next measurement need not wait for the link."""
    links = [home.origin.link for home in homes]
    for home in homes:
        home.origin.link = RateLimit(None)
    requests = -1
    while requests != (requests := sum(len(home.origin.log) for home in homes)):
        await asyncio.sleep(quiet)
    for home, link in zip(homes, links, strict=True):
        home.origin.link = link


async def measure(folder: Path, files: dict[str, bytes], size: int, rounds: int, idle: float) -> None:
    rate = len(files[FORMATS["MP4"]]) / CLIP_SECONDS
    cases = {(name, link): [f"{name}-{link}-{n}" for n in range(rounds)] for name in CLIPS for link in LINKS}
    videos = {video: CLIPS[name] for (name, _), copies in cases.items() for video in copies}
    async with AsyncExitStack() as stack:
        enter, broker = stack.enter_async_context, stack.enter_context(Mosquitto(folder))
        proxy = await enter(CountingProxy(broker.port))
        origins = [await enter(RecordingOrigin(files, delay=DELAY_SECONDS, block=4096)) for _ in range(size)]
        daemons = await enter(circle_of_daemons(folder, proxy.url, origins, videos))
        lone = await enter(launched("--catalog", folder / "home-0" / "catalog.csv", "--state-dir", folder / "lone"))
        await lone.ready()
        print(f"{size} edges, idle: {await idle_cost(daemons, lone, proxy, broker.url, idle)}")
        homes = [CircleHome(daemon.url, origin) for daemon, origin in zip(daemons, origins, strict=True)]
        for (name, link), copies in cases.items():
            for origin in origins:
                origin.link = RateLimit(int(link * rate), burst_seconds=0.002)
            waits = await first_frames(homes, CLIPS[name], copies)
            print(f"{size} edges, {name}, link {link} times the bitrate: {waits}")


async def audit(folder: Path, views: int) -> None:
    scene = circle_scene(views)
    async with AsyncExitStack() as stack:
        enter, broker = stack.enter_async_context, stack.enter_context(Mosquitto(folder))
        origins = [await enter(RecordingOrigin(scene.files, delay=DELAY_SECONDS)) for _ in range(5)]
        daemons = await enter(
            circle_of_daemons(folder, broker.url, origins, {video_of(top): top for top in scene.tops})
        )
        homes = [CircleHome(daemon.url, origin) for daemon, origin in zip(daemons, origins, strict=True)]
        publications = await enter(broker_log(broker.url))
        verdict = judge_circle(homes, scene, await watch_scene(homes, scene, at_once=2), publications, 0.95)
    best = max(verdict.rates, key=verdict.rates.__getitem__)
    print(
        f"{views} views: the best of {len(verdict.rates)} guessers ({best}) names {verdict.rates[best]:.1%};"
        f" chance is {verdict.chance:.0%}, and the luck bound {verdict.chance + verdict.margin:.1%}"
    )


@click.command(help=__doc__)
@click.option("--edges", type=click.IntRange(3, 12), multiple=True, default=(5, 3, 8), show_default=True)
@click.option("--rounds", default=3, show_default=True, help="Of each time to the first frame.")
@click.option("--idle", default=30.0, show_default=True, help="Seconds over which an idle edge is measured.")
@click.option("--audit", "views", type=click.IntRange(10), metavar="VIEWS", help="Run the audit instead.")
def main(edges: tuple[int, ...], rounds: int, idle: float, views: int | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if views:
            asyncio.run(audit(Path(folder), views))
            return
        files = make_clips(Path(folder, "clips")) | long_film(Path(folder, "clips", FORMATS["MP4"]))
        for size in edges:
            Path(folder, str(size)).mkdir()
            asyncio.run(measure(Path(folder, str(size)), files, size, rounds, idle))


if __name__ == "__main__":
    main()
