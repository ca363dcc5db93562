"""A circle of daemons, each with an origin of its own, so that the origins' logs tell the edges apart."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import NamedTuple

from edged.circle.membership import Circle, pin_circle
from edged.federation.trust import Trust
from tests.rigs.daemons import Daemon, launched
from tests.rigs.link import RecordingOrigin


class CircleHome(NamedTuple):
    url: str
    origin: RecordingOrigin


def form_circle(state_dirs: Sequence[Path]) -> Circle:
    """The seats are in the order of the folders."""
    circle = Circle(Trust(folder).init(f"home-{seat:02}") for seat, folder in enumerate(state_dirs))
    for folder in state_dirs:
        pin_circle(folder, circle)
    return circle


@asynccontextmanager
async def circle_of_daemons(
    folder: Path, broker: str, origins: Sequence[RecordingOrigin], videos: Mapping[str, str]
) -> AsyncIterator[list[Daemon]]:
    """`videos` has the path of each id. Yields once all are in the rounds."""
    homes = [folder / f"home-{seat}" for seat in range(len(origins))]
    form_circle([home / "state" for home in homes])
    async with AsyncExitStack() as stack:
        daemons = []
        for home, origin in zip(homes, origins, strict=True):
            rows = "".join(f"{video},{origin.url}/{path}\n" for video, path in videos.items())
            (home / "catalog.csv").write_text(f"id,url\n{rows}")
            settings = 'catalog = "catalog.csv"\nstate_dir = "state"\nplayers.misses_per_minute = 1000\n'
            (home / "edged.toml").write_text(f'{settings}circle.broker = "{broker}"\n')
            daemons.append(await stack.enter_async_context(launched("--config", home / "edged.toml")))
        for daemon in daemons:
            await daemon.ready()
        await until_present(daemons)
        yield daemons


async def until_present(daemons: Sequence[Daemon]) -> None:
    async with asyncio.timeout(60):
        while {(await daemon.metrics())["edged_circle_present"] for daemon in daemons} != {len(daemons)}:
            await asyncio.sleep(0.1)
