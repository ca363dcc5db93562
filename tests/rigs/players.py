"""Simulated viewers who play, seek and leave early, and check each byte that they get."""

import asyncio
import random
from collections import Counter
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import aiohttp

from tests.rigs.daemons import content


def catalog_sizes(videos: int, smallest: int = 20_000, largest: int = 300_000) -> dict[str, int]:
    rng = random.Random(0)
    return {f"video-{number:06}": rng.randint(smallest, largest) for number in range(videos)}


class SimulatedPlayers:
    def __init__(self, sizes: Mapping[str, int], seed: int = 0, pause: float = 0.0) -> None:
        """`pause` is a player's mean wait between views, in seconds."""
        self.asked: set[str] = set()
        self.outcomes: Counter[str] = Counter()  # "hit", "miss", "left", "cut off", "wrong bytes" or a status
        self._sizes, self._videos, self._pause = sizes, list(sizes), pause
        self._rng = random.Random(seed)

    @asynccontextmanager
    async def watching(self, url: str, players: int) -> AsyncIterator[None]:
        connector = aiohttp.TCPConnector(limit=0)
        async with aiohttp.ClientSession(url, connector=connector) as session, asyncio.TaskGroup() as group:
            tasks = [group.create_task(self._play(session), name=f"player {number}") for number in range(players)]
            yield
            for task in tasks:
                task.cancel()

    async def _play(self, session: aiohttp.ClientSession) -> None:
        while True:
            await asyncio.sleep(self._rng.uniform(0, 2 * self._pause))
            # Popularity is log-uniform by rank, which is Zipf's law.
            video = self._videos[int((len(self._videos) + 1) ** self._rng.random()) - 1]
            self.asked.add(video)
            try:
                outcome = await self._view(session, video)
            except aiohttp.ClientError:
                outcome = "cut off"
            self.outcomes[outcome] += 1

    async def _view(self, session: aiohttp.ClientSession, video: str) -> str:
        size, habit = self._sizes[video], self._rng.choice(("whole", "whole", "seek", "leave"))
        start = self._rng.randrange(size) if habit == "seek" else 0
        headers = {"User-Agent": f"player/{self._rng.getrandbits(32)}"} | (
            {"Range": f"bytes={start}-"} if start else {}
        )
        async with session.get(f"/v/{video}", headers=headers) as response:
            if not response.ok:
                return str(response.status)
            expected = content(video, start, size)
            async for piece in response.content.iter_any():
                if not expected.startswith(piece):
                    return "wrong bytes"
                expected = expected[len(piece) :]
                if habit == "leave":
                    response.close()
                    return "left"
            if expected:
                return "wrong bytes"  # a short answer that was passed off as whole
            return "hit" if response.headers["Cache-Status"].startswith("edged; hit") else "miss"
