"""Joins an edge to its circle, if it has one."""

import asyncio

from aiohttp import web

from edged.config import Config
from edged.jobs import keep_running, wind_down
from edged.live.edge import LiveEdge
from edged.playback.app import PLAYBACK


def add_circle(app: web.Application, edge: LiveEdge, config: Config) -> None:
    if config.circle.broker is None:
        return
    # Keys and MQTT take memory that an edge on its own need not pay for.
    from edged.circle.client import CircleClient
    from edged.circle.fetches import CircleFetches
    from edged.circle.minutes_file import MinutesFile
    from edged.circle.plays import CirclePlays

    playback, stored = app[PLAYBACK], MinutesFile(config.state_dir)
    fetches = playback.batches.circle = CircleFetches(edge, config, playback, stored.minutes)
    client = CircleClient(config.circle, config.state_dir, fetches, stored, edge.health)
    plays = playback.misses.circle = CirclePlays(edge, config.circle, client, fetches, playback)
    edge.decisions.circle_shows = plays.other_shows
    tasks: list[asyncio.Task[None]] = []

    async def take_part(_: web.Application) -> None:
        tasks.append(asyncio.create_task(keep_running("circle", client.run), name="circle"))

    app.on_startup.append(take_part)
    app.on_shutdown.insert(0, lambda _: wind_down(tasks))  # first, so that trials are put away as the others have them
