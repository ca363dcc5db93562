"""The wire audit's synthetic videos, and viewers with habits."""

import asyncio
import math
import random
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple

import aiohttp
from yarl import URL

from edged.fetch.batches import life, playhead
from tests.rigs.link import media_playlist

CHUNK = 16 << 10  # stands for the 1 MiB of a request
VIDEOS = 40
AHEAD_SECONDS = 30  # that a player reads before it shows them
BUFFER_BYTES = 6 * CHUNK  # of a player that goes by bytes instead
CLIP_HABITS = ("to the end", "leaves at once", "pauses", "seeks")
FILM_HABITS = ("to the end", "samples", "leaves later", "resumes", "resumes after a restart", "seeks and samples")
PLAYER_HABIT = "buffers a number of bytes in a known player"
# What these read, in playing time, depends on their video. A trial shows it, and the audit should notice.
TELLING_HABITS = ("reads a number of bytes", "leaves at a fifth")


class Fetcher(NamedTuple):
    url: str
    idle: Callable[[], Awaitable[object]]
    put_away: Callable[[str], Awaitable[object]]  # a video's batch, as a restart does


def video_of(path: str) -> str:
    """A video's files are `name.mp4`, or `name.m3u8` and `name.0.ts`, `name.1.ts` and so on."""
    return path.partition(".")[0]


class WireScene:
    """Half of the videos are files, and half HLS."""

    def __init__(self, small_bytes: int, watch_seconds: float = 0) -> None:
        """A viewer who samples stays for up to `watch_seconds` on the clock."""
        self.small_bytes, self.watch_seconds = small_bytes, watch_seconds
        self.files: dict[str, bytes] = {}
        self.tops: list[str] = []
        self.sizes: dict[str, dict[str, int]] = {}  # of each video's files, in the order of play
        self.seconds: dict[str, float] = {}

    def add(self, seconds: float, size: int, segments: int) -> None:
        name = f"video{len(self.tops)}"
        if len(self.tops) % 2:
            files = {f"{name}.mp4": bytes(size)}
        else:
            names = [f"{name}.{index}.ts" for index in range(segments)]
            playlist = media_playlist(names).replace(b"#EXTINF:2,", b"#EXTINF:%.3f," % (seconds / segments))
            files = {f"{name}.m3u8": playlist} | dict.fromkeys(names, bytes(size // segments))
        self.files |= files
        self.tops.append(next(iter(files)))
        self.sizes[name], self.seconds[name] = {path: len(data) for path, data in files.items()}, seconds


def clips() -> WireScene:
    """From 2 to 8 chunks each, so that every batch is small and commits at once."""
    rng, scene = random.Random(0), WireScene(life.SMALL_BYTES)
    for _ in range(VIDEOS):
        chunks = rng.uniform(2, 8)
        scene.add(2 * chunks, int(CHUNK * chunks), rng.randint(5, 10))
    return scene


def films(longest: float, piece_seconds: tuple[float, float], watch_seconds: float) -> WireScene:
    """From a minute to `longest` seconds, of unlike bitrate: a chunk or a segment plays for `piece_seconds`."""
    rng, scene = random.Random(0), WireScene(0, watch_seconds)
    for _ in range(VIDEOS):
        seconds = 60 * (longest / 60) ** math.sqrt(rng.random())
        pieces = seconds / rng.uniform(*piece_seconds)
        scene.add(seconds, int(CHUNK * pieces), math.ceil(pieces))
    return scene


class WireViewer:
    def __init__(self, fetcher: Fetcher, scene: WireScene, video: str, top: str) -> None:
        self._fetcher, self._scene, self._video = fetcher, scene, video
        self._url, self._is_file = URL(f"{fetcher.url}/v/{video}"), top.endswith(".mp4")
        self._seconds, self._size = scene.seconds[video_of(top)], sum(scene.sizes[video_of(top)].values())
        self._buffer_seconds = self._seconds * BUFFER_BYTES / self._size
        self._segments: list[URL] = []

    async def behave(self, habit: str) -> None:
        watched = random.uniform(0, self._scene.watch_seconds)
        if habit == PLAYER_HABIT:
            await self._play_in_real_time(watched)
            return
        async with self._player() as player:
            await self._open(player)
            match habit:
                case "to the end":
                    await self._read(player, 0, math.inf)
                case "pauses":
                    await asyncio.sleep(0.2)
                    await self._read(player, 0, math.inf)
                case "seeks":
                    await self._read(player, self._seconds * random.uniform(0.3, 1), math.inf)
                case "samples" | "resumes" | "resumes after a restart":
                    await self._watch(player, 0, watched)
                case "seeks and samples":
                    await self._watch(player, self._seconds * random.uniform(0.1, 0.9), watched)
                case "leaves later":
                    await self._read(player, 0, random.uniform(AHEAD_SECONDS, 300))
                case "reads a number of bytes":
                    await self._read(player, 0, self._buffer_seconds)
                case "leaves at a fifth":
                    await self._read(player, 0, self._seconds / 5)
        if habit.startswith("resumes"):
            await self._fetcher.idle()
            if habit.endswith("restart"):
                await self._fetcher.put_away(self._video)
            async with self._player() as player:
                await self._open(player)
                await self._read(player, watched, watched + random.uniform(AHEAD_SECONDS, 300))

    async def _play_in_real_time(self, seconds: float) -> None:
        async with self._player(random.choice(("VLC", "Lavf"))) as player:
            await self._open(player)
            with suppress(TimeoutError):
                async with asyncio.timeout(3 + seconds):
                    await self._watch(player, 0, math.inf, self._buffer_seconds)
        await asyncio.sleep(playhead.PRESENCE_SECONDS + 1)  # until the last step that the clock gives

    def _player(self, name: str = "program") -> aiohttp.ClientSession:
        return aiohttp.ClientSession(headers={"User-Agent": f"{name}/{random.random()}"}, raise_for_status=True)

    async def _open(self, player: aiohttp.ClientSession) -> None:
        if not self._is_file:
            async with player.get(self._url) as answer:
                lines = (await answer.text()).split()
            self._segments = [self._url.join(URL(line)) for line in lines if not line.startswith("#")]
        await self._read(player, 0, 0.5)

    async def _watch(
        self, player: aiohttp.ClientSession, start: float, seconds: float, ahead: float = AHEAD_SECONDS
    ) -> None:
        """Fill the buffer, and keep it full for so many seconds on the clock."""
        clock = asyncio.get_running_loop().time
        reached, began = await self._read(player, start, start + ahead), clock()
        while (played := clock() - began) < seconds:
            await asyncio.sleep(0.5)
            reached = await self._read(player, reached, start + ahead + played)

    async def _read(self, player: aiohttp.ClientSession, start: float, stop: float) -> float:
        """Between two playing times, in whole segments. Returns how far it has got."""
        units = self._size if self._is_file else len(self._segments)
        first = int(start / self._seconds * units + 1e-6)
        last = max(first, math.ceil(min(1, stop / self._seconds) * units - 1e-6))
        if self._is_file and first < last:
            async with player.get(self._url, headers={"Range": f"bytes={first}-{last - 1}"}) as answer:
                await answer.read()
        for segment in self._segments[first:last]:
            async with player.get(segment) as answer:
                await answer.read()
        return last / units * self._seconds
