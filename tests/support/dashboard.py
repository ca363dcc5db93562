"""An edge with a history, and a comparison, for the dashboard to show."""

import dataclasses
import random
import time

import msgspec

from edged.federation.edge import Release, Status
from edged.replay.compare.results import Attack, Base, Comparison, Figures, Point, TraceFacts
from edged.sources.health import SourceHealth
from tests.support.live_edge import START, VIDEO_BYTES

# A loopback address that nothing listens on, so that a failure of the escaping would still reach nobody.
MARKUP = "![a](http://127.0.0.1:1/a.png) <img src=http://127.0.0.1:1/b.png> **Émile** :red[$x$] 100%"
ROSTER = ("attic", "kitchen", "porch")
SOURCES = (
    SourceHealth(name="tube", address=MARKUP, kind="peertube", step="listing videos", done=200, total=800, videos=30),
    SourceHealth(
        name="talks", address="", state="failed", error="it answered 500", videos=10, synced=START, skipped={"live": 2}
    ),
)


async def use_edge(bench):
    """Hours of viewing with one bare miss, and two rounds. Every title is made of markup."""
    bench.entries = [msgspec.structs.replace(entry, title=f"{entry.title} {MARKUP}") for entry in bench.entries]
    bench.now = time.time() - 4 * 3600
    async with bench.open(origin={"daily_decoy_allowance": "1MB"}) as live:
        live.health.url = "http://0.0.0.0:8080/"
        live.health.sources = SOURCES
        for number in random.Random(1).choices(range(40), [1 / rank for rank in range(1, 41)], k=200):
            (batch,) = await bench.watch(live, number)
            live.recorder.served(VIDEO_BYTES * (2 if batch else 1), hit=batch is None)
            live.allowance.spend(4 * VIDEO_BYTES if batch else 0)
            live.recorder.fetched_unplayed(4 * VIDEO_BYTES if batch else 0)
        bench.wait(time.time() - bench.now)
        await live.decisions.view(
            next(entry.id for entry in bench.entries if entry.id not in live.cached.sizes()), "", bare=True
        )
        for window, epsilon, outcome in ((7, 0.75, "done"), (8, 0.5, "late")):
            await live.learning.take_window(Release(window, 3600, ROSTER, epsilon, 1e-6))
            live.learning.record_outcome(window, outcome)
        bench.wait(-3 * 3600)
        await live.learning.adopt(dataclasses.replace(live.core.model, windows=1))
        bench.wait(3 * 3600 + 1800)  # so that its last report stays fresh however slowly the tests run
        live.learning.report(Status("ready", f"In cohort {MARKUP}.", {"stale": 3}))


def comparison():
    attack = Attack(0.3, 0.28, 0.32, 0.2, "most popular", views_named=0.17)
    lru, plus = Figures(0.001, 0, 1), Figures(0.4321, 4, 0.2, attack=attack, fetches_per_request=2.8)
    rare = Figures(0.2, 4, 0.2, attack=Attack(0.001, 0, 0.002, 0.001, "most popular"))
    return Comparison(
        trace=TraceFacts([MARKUP], 900, 600, 30, 3, 3),
        seed=0,
        base=Base(3, 4, 15),
        ncf_unprotected=None,
        policies={"lru": lru, MARKUP: plus},
        points=[Point("cache", size, policy, rare) for size in (3, 30) for policy in ("lru", MARKUP)],
    )
