"""How long real VLC and mpv freeze at a seek during a trial, beside playing from the origin directly.

The film is a synthetic MP4 of 15 minutes on loopback, and its four decoys are copies. Each player plays for a while,
and then seeks to the middle or skips 75 s. The edge starts empty each time. Debian has the players as mpv, vlc-bin and
vlc-plugin-base.
"""

import asyncio
import json
import os
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path

import click

from benchmarks.first_frame import cold_edge
from tests.rigs.link import RecordingOrigin
from tests.rigs.nginx import program

FILM_SECONDS, CLIP_SECONDS = 900, 10
WATCHED_SECONDS = (6, 12)  # before the jump
SKIP_SECONDS = 75
PATIENCE_SECONDS = 60

Jump = Callable[[int], Awaitable[None]]  # to a playing time; returns when the picture moves again
Player = Callable[[str], AbstractAsyncContextManager[Jump]]


def make_film(folder: Path, kilobits: int) -> bytes:
    """A tiny picture, padded to its bitrate, so that decoding takes no time."""
    clip, film, rate = folder / "clip.mp4", folder / "film.mp4", f"{kilobits}k"
    ffmpeg = [program("ffmpeg"), "-nostdin", "-v", "error", "-y"]
    picture = ["-f", "lavfi", "-i", "testsrc=s=160x90:r=25", "-f", "lavfi", "-i", "sine", "-t", str(CLIP_SECONDS)]
    padded = ["-b:v", rate, "-minrate", rate, "-maxrate", rate, "-bufsize", rate, "-x264-params", "nal-hrd=cbr"]
    subprocess.run([*ffmpeg, *picture, "-c:v", "libx264", "-g", "50", *padded, "-f", "mpegts", clip], check=True)
    looped = ["-stream_loop", str(FILM_SECONDS // CLIP_SECONDS - 1), "-i", str(clip)]
    subprocess.run([*ffmpeg, *looped, "-c", "copy", "-movflags", "faststart", film], check=True)
    return film.read_bytes()


@asynccontextmanager
async def running(*command: str) -> AsyncIterator[asyncio.subprocess.Process]:
    user = "nobody" if os.geteuid() == 0 else None  # VLC refuses to run as root
    process = await asyncio.create_subprocess_exec(
        *command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, user=user, cwd="/"
    )
    try:
        yield process
    finally:
        process.kill()
        await process.communicate()


async def until_line(stream: asyncio.StreamReader, mark: bytes) -> None:
    async with asyncio.timeout(PATIENCE_SECONDS):
        while mark not in (line := await stream.readline()):
            if not line:
                raise click.ClickException("the player has ended")


@asynccontextmanager
async def mpv(url: str) -> AsyncIterator[Jump]:
    address = f"edged-seeks-{random.getrandbits(64)}"
    options = ["--no-config", "--really-quiet", "--vo=null", "--ao=null", "--idle", f"--input-ipc-server=@{address}"]

    async def command(*words: object) -> None:
        writer.write(json.dumps({"command": words}).encode() + b"\n")
        await until_line(reader, b"playback-restart")

    async with running(program("mpv"), *options):
        async with asyncio.timeout(PATIENCE_SECONDS):
            while address not in await asyncio.to_thread(Path("/proc/net/unix").read_text):
                await asyncio.sleep(0.1)
        reader, writer = await asyncio.open_unix_connection(f"\0{address}")
        await command("loadfile", url)
        yield lambda seconds: command("seek", seconds, "absolute")
        writer.close()


@asynccontextmanager
async def vlc(url: str) -> AsyncIterator[Jump]:
    options = ["--ignore-config", "-vv", "-I", "oldrc", "--rc-fake-tty", "--vout=dummy", "--aout=dummy", "--no-dbus"]

    async def jump(seconds: int) -> None:
        assert process.stdin and process.stderr
        process.stdin.write(b"seek %d\n" % seconds)
        await until_line(process.stderr, b"Decoder wait done")

    async with running(program("vlc"), *options, url) as process:
        assert process.stderr
        await until_line(process.stderr, b"Decoder wait done")
        yield jump


async def freeze(player: Player, url: str, *, skips: bool) -> float:
    watched = random.uniform(*WATCHED_SECONDS)
    async with player(url) as jump:
        await asyncio.sleep(watched)
        began = time.perf_counter()
        await jump(round(watched) + SKIP_SECONDS if skips else FILM_SECONDS // 2)
        return time.perf_counter() - began


async def measure(film: bytes, rounds: int) -> None:
    async with RecordingOrigin({"film.mp4": film}) as origin:
        for name, player in (("VLC", vlc), ("mpv", mpv)):
            for kind in ("seek", "skip"):
                direct, freezes = await freeze(player, f"{origin.url}/film.mp4", skips=kind == "skip"), []
                for _ in range(rounds):
                    async with cold_edge(origin, "film.mp4") as url:
                        freezes.append(await freeze(player, url, skips=kind == "skip"))
                median, longest = statistics.median(freezes), max(freezes)
                print(f"{name} {kind}: direct {direct:.2f} s, trial {median:.2f} s, longest {longest:.2f} s")


@click.command(help=__doc__)
@click.option("--rounds", default=3, show_default=True, help="Of each jump through the edge.")
@click.option("--kilobits", default=2000, show_default=True, help="The film's bitrate, a second.")
def main(rounds: int, kilobits: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        film = make_film(Path(folder), kilobits)
    asyncio.run(measure(film, rounds))


if __name__ == "__main__":
    main()
