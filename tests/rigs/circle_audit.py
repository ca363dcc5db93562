"""The wire audit of a circle. Its guessers pick an edge, and have the broker's log beside the origins'."""

import asyncio
import random
import statistics
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from edged.federation.link import Broker, connect
from tests.rigs.circles import CircleHome
from tests.rigs.wire_guessers import Features, Observed, WireVerdict, judge
from tests.rigs.wire_viewers import CHUNK, Fetcher, WireScene, WireViewer, video_of

FILE_HABITS = ("to the end", "leaves at once", "seeks")
HLS_HABITS = ("leaves at once", "samples", "seeks and samples", "resumes")
_MARGIN_SECONDS = 1.2  # around a fetch, which holds the rounds of its wish and its ballot


class Publication(NamedTuple):
    time: float
    seat: int
    size: int


class CircleView(NamedTuple):
    top: str
    watcher: int
    habit: str


@asynccontextmanager
async def broker_log(url: str) -> AsyncIterator[list[Publication]]:
    log: list[Publication] = []
    async with connect(Broker(url), "provider") as link:
        await link.subscribe("circle1/#", qos=0)

        async def listen() -> None:
            while True:
                if packet := await link.receive(60):
                    seat = int(packet.topic.rpartition("/")[2])
                    log.append(Publication(asyncio.get_running_loop().time(), seat, len(packet.payload)))

        listening = asyncio.create_task(listen(), name="broker log")
        try:
            yield log
        finally:
            listening.cancel()


def circle_scene(views: int) -> WireScene:
    """A video for each view. The files are small, and the HLS films are long enough to go on trial."""
    scene = WireScene(0)
    for _ in range(views):
        scene.add(600, 4 * CHUNK, 30)
    return scene


async def watch_scene(homes: Sequence[CircleHome], scene: WireScene, at_once: int) -> list[CircleView]:
    """Every edge's viewer has an equal share of the videos, so that a quirk of one edge gains a guesser nothing."""
    watchers = [number % len(homes) for number in range(len(scene.tops))]
    random.shuffle(watchers)
    views = [
        CircleView(top, watcher, random.choice(FILE_HABITS if top.endswith(".mp4") else HLS_HABITS))
        for top, watcher in zip(scene.tops, watchers, strict=True)
    ]

    async def watch(turns: Sequence[CircleView]) -> None:
        for top, watcher, habit in turns:
            await asyncio.sleep(random.uniform(0, 0.5))
            fetcher = Fetcher(homes[watcher].url, lambda: asyncio.sleep(0.5), lambda _: asyncio.sleep(0))
            await WireViewer(fetcher, scene, video_of(top), top).behave(habit)

    await asyncio.gather(*(watch(views[lane::at_once]) for lane in range(at_once)))
    async with asyncio.timeout(60):
        while not all(_has_fetched(home, scene) for home in homes):
            await asyncio.sleep(0.05)
    await asyncio.sleep(2 * _MARGIN_SECONDS)  # the guessers also read the broker's log after the last fetch
    return views


def _has_fetched(home: CircleHome, scene: WireScene) -> bool:
    """Whether it has asked for every video of the scene."""
    return {exchange.path for exchange in home.origin.log}.issuperset(scene.tops)


def judge_circle(
    homes: Sequence[CircleHome],
    scene: WireScene,
    views: Sequence[CircleView],
    publications: Sequence[Publication],
    confidence: float,
) -> WireVerdict:
    """Each edge's fetch of a video stands where a batch has a member."""
    observed, by_edge = [], WireScene(0)
    for top, watcher, habit in views:
        video, log = video_of(top), []
        for seat, home in enumerate(homes):
            alias = f"{video}-at-{seat}"
            by_edge.seconds[alias] = scene.seconds[video]
            by_edge.sizes[alias] = {path.replace(video, alias): size for path, size in scene.sizes[video].items()}
            for exchange in (exchange for exchange in home.origin.log if video_of(exchange.path) == video):
                headers = exchange.headers | {"Host": ""}
                log.append(replace(exchange, path=exchange.path.replace(video, alias), headers=headers))
        log.sort(key=lambda exchange: exchange.began)
        start, stop = log[0].began - _MARGIN_SECONDS, log[-1].began + _MARGIN_SECONDS
        around = [publication for publication in publications if start <= publication.time <= stop]
        overheard = {f"{video}-at-{seat}": _overheard(around, seat, log[0].began) for seat in range(len(homes))}
        observed.append(Observed(log, f"{video}-at-{watcher}", habit, overheard))
    return judge(observed, by_edge, confidence)


def _overheard(publications: Sequence[Publication], seat: int, first_request: float) -> Features:
    own = [publication for publication in publications if publication.seat == seat]
    gaps = [after.time - before.time for before, after in pairwise(own)] or [0]
    earlier = [0, 0, *(publication.time for publication in own if publication.time < first_request)]
    return {
        "messages": len(own),
        "largest message": max((publication.size for publication in own), default=0),
        "time of the message with the wish": earlier[-2],
        "time of the message with the vote": earlier[-1],
        "shortest gap between messages": min(gaps),
        "longest gap between messages": max(gaps),
        "spread of the gaps between messages": statistics.pstdev(gaps),
    }
