"""Just enough of a player to watch the demo's clips from start to end."""

import itertools
from typing import NamedTuple

import aiohttp
from yarl import URL

from edged.errors import UserError


class Played(NamedTuple):
    cache_status: str
    media: bytes


class Player:
    def __init__(self, session: aiohttp.ClientSession) -> None:
        self._session = session
        self._numbers = itertools.count()

    async def play(self, url: str) -> Played:
        """Each call is another viewer to the edge, which tells viewers apart by their User-Agent."""
        return await self._fetch(URL(url), {"User-Agent": f"synthetic-viewer/{next(self._numbers)}"})

    async def _fetch(self, url: URL, headers: dict[str, str]) -> Played:
        try:
            async with self._session.get(url, headers=headers) as response:
                body = await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise UserError(f"the demo could not fetch {url}: {type(error).__name__}") from None
        if response.status != 200:
            raise UserError(f"{url} answered {response.status}: {body[:200].decode(errors='replace')}")
        if body.startswith(b"#EXTM3U"):
            lines = dict.fromkeys(body.decode().splitlines())  # a file of byte ranges is fetched whole, and once
            parts = [url.join(URL(line)) for line in lines if line and line[0] != "#"]
            body = b"".join([(await self._fetch(part, headers)).media for part in parts])
        return Played(response.headers.get("Cache-Status", ""), body)
