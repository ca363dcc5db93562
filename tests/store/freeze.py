"""Freezes a state of today's format, for test_released_state.py: `python -m tests.store.freeze state-N.tar.xz`.

The viewing is synthetic. Beside each policy's state directory lies what its edge knew when it closed.
"""

import asyncio
import os
import sys
import tarfile
import tempfile
from pathlib import Path

import msgspec
import numpy as np

from edged.circle.ballots import Tally
from edged.circle.membership import Circle, pin_circle
from edged.circle.minutes import Doubt, Grant, Minutes, Motion, Witnesses
from edged.circle.minutes_file import MinutesFile
from edged.circle.wishes import Verb, Wish
from edged.federation.keys import Identity
from edged.kinds import BatchKind
from edged.sources.entry import Caption, Entry
from edged.state_files import MEDIA_FOLDER
from edged.store.counts import Reading
from edged.store.lists import (
    Cost,
    Follow,
    FollowStart,
    HiddenChannel,
    LaterVideo,
    Position,
    QueuedBatch,
    QueueState,
    Tie,
    TiedChannel,
    UpNext,
)
from edged.store.thumbnails import ThumbnailRecord, ThumbnailStore, key_of
from edged.store.unfinished import SavedBatch, SavedMember, SavedPart, UnfinishedStore, new_key
from tests.support.live_edge import START, Bench

PICTURE = b"stands in for a JPEG"


def described(number, entry):
    details = {"series": "Show", "episode": 1001 + number} if number < 6 else {"channel": f"Channel {number % 9}"}
    details |= {"size": 100, "duration": 60.0 + number, "released": START - 86400 * number, "language": "en"}
    links = {"thumbnail": f"{entry.url}.jpg", "captions": (Caption("de", f"{entry.url}.vtt"),)}
    return Entry(entry.id, entry.url, entry.title, category="Films", description="Made up", **details, **links)


def add_unfinished_batch(directory, now):
    store = UnfinishedStore(directory / MEDIA_FOLDER)
    (directory / MEDIA_FOLDER).mkdir(exist_ok=True)
    path, file = store.create_draft()
    os.write(file.descriptor, bytes(50))
    begun = SavedMember("film-030", path.name, {"top": SavedPart(0, 100, "video/mp4")}, [0, 50], 100)
    batch = SavedBatch(
        1, now, "film-030", [SavedMember("film-031"), begun], False, False, [0.5], now, {"film-030": [0, 9]}
    )
    store.save(new_key(), batch, [file])
    return batch


async def add_lists(lists, now):
    channel = TiedChannel("", "Channel 7", False, "film-007")
    failed = (
        1,
        now,
        BatchKind.NEXT_EPISODE,
        QueueState.OFFLINE,
        "127.0.0.1",
        100,
        0,
        {"film-033": Cost(100, 100)},
        "made up",
    )
    items = {
        "later": ("film-032", LaterVideo(now, True, "made up")),
        "queue": (new_key(), QueuedBatch("film-032", ("film-033", "film-032"), ("film-033",), *failed)),
        "up_next": ("film-035", UpNext(3600)),
        "ties": ("tie", Tie((channel,), 0)),
        "following": ("channel/Channel 7", Follow("channel", "Channel 7", {"tie": FollowStart(now, 40)})),
        "hidden": ("Channel 8", HiddenChannel(now)),
        "history": ("film-001", Position(12.5, 61, now)),
    }
    for name, (key, item) in items.items():
        await getattr(lists, name).write(key, item)
    return {name: dict(getattr(lists, name)) for name in items}


async def add_circle(directory, now):
    circle = Circle(Identity(name, bytes([number]) * 32).card for number, name in enumerate(("one", "two", "three")))
    pin_circle(directory, circle)
    file, motion = MinutesFile(directory), Motion(Wish(Verb.START, b"12345678"), b"1234")
    doubt = Doubt(motion, now, frozenset({0, 1, 2}), 3, Tally(1))
    file.minutes = Minutes(1, circle.digest, [Grant(motion, now, frozenset({1}))], [doubt])
    file.minutes.witnesses[motion.wish.tag] = Witnesses(frozenset({0, 2}), 1, now)
    await file.save()
    return {"fingerprint": circle.fingerprint, "minutes": file.minutes}


async def live(directory, policy):
    bench, rng, views = Bench(directory), np.random.default_rng(1), 0
    bench.entries = [described(number, entry) for number, entry in enumerate(bench.entries)]
    async with bench.open(policy=policy) as edge:
        for hour in range(60):
            bench.wait(3600)
            edge.updates.set_counts(Reading(bench.now, np.arange(40), hour * (400 // np.arange(1, 41))))
            views += len(await bench.watch(edge, int(rng.zipf(1.3) - 1) % 30))
            await edge.learning.train_if_due()
        knew = {"now": bench.now, "views": views, "readings": 60, "entries": bench.entries}
        knew |= {"spent": edge.core.ledger.spent.tolist(), "cached": sorted(edge.cached.sizes())}
        knew["utility"] = edge.core.utility(np.arange(40), bench.now).tolist()
        edge.catalog.report_dead("film-034")
        edge.core.hold_next(35, 3600)
        knew["lists"] = await add_lists(edge.lists, bench.now)
    knew["circle"] = await add_circle(directory, bench.now)
    thumbnails = ThumbnailStore(directory)
    await thumbnails.add(key_of(bench.entries[0].thumbnail), ThumbnailRecord(len(PICTURE), None), PICTURE)
    await thumbnails.close()
    knew["unfinished"] = add_unfinished_batch(directory, bench.now)
    directory.with_name(f"{policy}.json").write_bytes(msgspec.json.encode(knew))


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(Path(__file__).with_name(sys.argv[1]), "x:xz") as archive,
    ):
        for policy in ("ppvf", "ppvf-plus"):
            asyncio.run(live(Path(folder, policy), policy))
        for path in sorted(Path(folder).iterdir()):
            archive.add(path, path.name)
