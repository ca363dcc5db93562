"""Kills a daemon under load, again and again, and checks what it leaves behind."""

import asyncio
import random
import signal
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from edged.core.ledger import MILLIONTHS
from edged.daemon.service import SAVE_SECONDS
from edged.store.reader import is_state, read_state
from tests.rigs.daemons import GeneratedOrigin, launched, write_config
from tests.rigs.players import SimulatedPlayers, catalog_sizes

CACHE_BYTES = 5_000_000
BUDGET = 6
PLAYERS = 8
CONFIG = f'[privacy]\nbudget = {BUDGET}\nwindow = "1s"'
FILM_CACHE_BYTES = 200_000_000


@dataclass
class Findings:
    faults: list[str] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)
    decoys_checked: int = 0
    fullest: int = 0  # bytes of video on disk
    most_spent: float = 0
    records: int = 0  # of unfinished batches, that the kills left


def spent_by_video(state: Path) -> Counter[str]:
    if not is_state(state):
        return Counter()
    with read_state(state) as sql:
        return Counter(dict(sql.execute("SELECT video, spent FROM ledger").fetchall()))


def video_files(state: Path) -> list[int]:
    return sorted(path.stat().st_size for path in state.glob("media/*") if path.suffix == ".data")


async def live_and_die(
    config: Path, origin: GeneratedOrigin, policy: str, rng: random.Random, findings: Findings, *, films: bool
) -> set[str]:
    """Returns the videos that the origin was asked for and no player was: these were decoys."""
    origin.asked.clear()
    audience, storage = SimulatedPlayers(origin.sizes, rng.getrandbits(32), pause=2 * films), rng.random()
    async with launched("--config", config, "--policy", policy) as daemon:
        if storage < 0.1:
            await asyncio.sleep(rng.uniform(0.3, 1.0))  # while it starts
        else:
            await daemon.ready()
            findings.faults += disagreements(config.parent / "state")
            async with audience.watching(daemon.url, PLAYERS):
                # A few lives end around the first write of the log.
                await asyncio.sleep(
                    SAVE_SECONDS + rng.uniform(-0.05, 0.05)
                    if storage > 0.95
                    else rng.uniform(0.05, 8 if films else 1.2)
                )
                await daemon.stop(signal.SIGKILL)
    findings.faults += [f"the daemon said: {line}" for line in daemon.journal if not line.startswith("Serving")]
    findings.outcomes += audience.outcomes
    return set(origin.asked) - audience.asked


def disagreements(state: Path) -> Iterator[str]:
    with read_state(state) as sql:
        indexed = sorted(size for (size,) in sql.execute("SELECT bytes FROM cache"))
    if indexed != video_files(state):
        yield "after a restart, the cache's files and its index differ"


async def crash_repeatedly(folder: Path, kills: int, videos: int, seed: int = 0, *, films: bool = False) -> Findings:
    """Batches of `films` go on trial, and are taken up in later lives."""
    sizes = catalog_sizes(videos, 13_000_000, 20_000_000) if films else catalog_sizes(videos)
    cache_bytes = FILM_CACHE_BYTES if films else CACHE_BYTES
    rng, findings, state = random.Random(seed), Findings(), folder / "state"
    async with GeneratedOrigin(sizes) as origin:
        config = write_config(folder, origin, f"cache_size = {cache_bytes}\n{CONFIG}")
        for kill in range(kills):
            # Under ppvf every decoy is charged, so the origin's log says what the ledger must hold.
            policy, before = "ppvf-plus" if kill % 3 == 2 else "ppvf", spent_by_video(state)
            decoys = await live_and_die(config, origin, policy, rng, findings, films=films)
            findings.records += len(list(state.glob("media/unfinished/*.batch")))
            after = spent_by_video(state)
            if policy == "ppvf" and not films:  # a batch that is taken up was charged in an earlier life
                findings.decoys_checked += len(decoys)
                findings.faults += [f"{video} went out uncharged" for video in decoys if after[video] <= before[video]]
            findings.faults += [f"{video} was refunded" for video in before - after]
            findings.most_spent = max(after.values(), default=0) / MILLIONTHS
            findings.fullest = max(findings.fullest, sum(video_files(state)))
    for failed, fault in (
        (findings.most_spent > BUDGET, "a budget is overspent"),
        (findings.fullest > cache_bytes, "the cache was over its size"),
        (findings.outcomes["wrong bytes"], "an answer had wrong bytes"),
    ):
        findings.faults += [fault] if failed else []
    return findings
