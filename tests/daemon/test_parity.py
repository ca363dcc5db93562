"""The daemon and replay run the same core, so a replay's figure is a figure about the daemon."""

import asyncio
import math
from types import SimpleNamespace

import aiohttp
import msgspec
import numpy as np
import pytest

from edged.config import load_config
from edged.core.randomness import RandomGenerator
from edged.daemon.service import serving
from edged.live.clock import Clock
from edged.live.edge import open_edge
from edged.playback import next_episodes
from edged.playback.app import PLAYBACK
from edged.replay.driver import ReplayOptions, replay
from edged.replay.provider import BatchReason
from edged.replay.readers.trace import TraceOptions, read_traces
from tests.rigs.daemons import GeneratedOrigin
from tests.support.catalogs import parse_catalog
from tests.support.live_edge import START, query

VIDEOS, CACHED, VIDEO_BYTES, REQUESTS, SEED = 60, 8, 1000, 150, 3


class Alarms:
    """A virtual clock, by which the plans for next episodes sleep."""

    def __init__(self, now):
        self.now, self._due = now, {}

    async def sleep(self, seconds):
        alarm = asyncio.get_running_loop().create_future()
        self._due[alarm] = self.now + seconds
        try:
            await alarm
        finally:
            del self._due[alarm]

    async def pass_time(self, until, live, playback):
        """Close each window and wake each plan in turn, and let its batch arrive."""
        while True:
            while len(playback.next_episodes._tasks) != sum(not alarm.done() for alarm in self._due):
                await asyncio.sleep(0.001)
            await playback.batches.idle()
            window_end = live.learning.window_start + live.core.model.span if live.core.model else math.inf
            self.now = min(until, window_end, *self._due.values())
            if self.now == window_end:
                await live.learning.train_if_due()
            elif self.now == until:
                return
            else:
                min(self._due, key=self._due.get).set_result(None)


async def drive(config, entries, trace, monkeypatch):
    """Make each request over HTTP at its time on a virtual clock. Returns which were hits, and the final core."""
    clock, hits = Alarms(trace.times.item(0)), []
    monkeypatch.setattr(next_episodes, "asyncio", SimpleNamespace(**vars(asyncio) | {"sleep": clock.sleep}))
    async with (
        open_edge(config, entries, Clock(lambda: clock.now, lambda: clock.now), RandomGenerator([SEED, 0])) as live,
        serving(live, config) as (app, address),
        aiohttp.ClientSession(f"http://{address}") as session,
    ):
        for time, video, user in zip(trace.times.tolist(), trace.videos, trace.users, strict=True):
            await clock.pass_time(time, live, app[PLAYBACK])
            app[PLAYBACK].views.expire(math.inf)
            async with session.get(f"/v/{trace.video_ids[video]}", headers={"User-Agent": str(user)}) as response:
                assert len(await response.read()) == VIDEO_BYTES
                hits.append(response.headers["Cache-Status"] == "edged; hit")
            await app[PLAYBACK].batches.idle()
            await live.save()
    return hits, live.core


def check_against_replay(config, entries, trace, origin, hits, edge):
    expected = replay(trace, entries, ReplayOptions(config.settings, str(CACHED), SEED))
    view = expected.provider
    sent = [view.video_ids[slot] for slot in view.videos]
    assert 0 < sum(hits) < len(trace)
    assert hits == expected.hits.tolist()
    assert query(config.state_dir, "SELECT batch - 1, video, real FROM members") == [
        *zip(view.batches, sent, view.real, strict=True)
    ]
    assert sorted(origin.asked) == sorted(sent)
    assert set(edge.cache.sizes) == set(expected.edges[0].cache.sizes)
    assert edge.ledger.lifetime.tolist() == expected.edges[0].ledger.lifetime.tolist()
    return expected


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf", "lru"])
async def test_the_same_requests_clock_and_seed_give_the_same_decisions(tmp_path, monkeypatch, policy):
    rng = np.random.default_rng(SEED)
    times, ranks = START + rng.integers(60, 1500, REQUESTS).cumsum(), rng.zipf(1.2, REQUESTS) % VIDEOS
    rows = (f"{time},film-{rank:02},home\n" for time, rank in zip(times, ranks, strict=True))
    (tmp_path / "trace.csv").write_text("time,video,edge\n" + "".join(rows))
    trace = read_traces([tmp_path / "trace.csv"], TraceOptions())
    config = load_config(
        state_dir=tmp_path / "state",
        listen="127.0.0.1:0",
        policy=policy,
        cache_size=CACHED * VIDEO_BYTES,
        privacy={"window": "4h", "budget": 5, "budget_period": "12h"},
    )
    async with GeneratedOrigin({f"film-{rank:02}": VIDEO_BYTES for rank in rng.permutation(VIDEOS)}) as origin:
        entries = parse_catalog(origin.catalog().encode(), "catalog")
        hits, edge = await drive(config, entries, trace, monkeypatch)
    check_against_replay(config, entries, trace, origin, hits, edge)


def evenings(rng, lengths):
    """Two viewers go through shows, and now and then skip, repeat, leave early or turn to another."""
    watching = {user: (rng.integers(6), 0) for user in ("a", "b")}
    free = dict.fromkeys(watching, START)
    for _ in range(28):
        user = min(free, key=free.get)
        show, episode = watching[user]
        yield f"{free[user]},s{show:02}e{episode},home,{user}\n"
        free[user] += rng.integers(1200, 1500) if rng.random() < 0.85 else rng.integers(5, 900)
        episode += rng.choice([1, 2, 0], p=[0.8, 0.1, 0.1])
        goes_on = episode < lengths[show] and rng.random() < 0.9
        watching[user] = (show, episode) if goes_on else (rng.integers(6), 0)
    yield f"{max(free.values()) + 20_000},film,home,a\n"  # after the last plan


async def test_both_send_the_same_early_batches_at_the_same_moments(tmp_path, monkeypatch):
    rng = np.random.default_rng(SEED)
    lengths = range(2, 18)  # all unequal, so that companions outlast a show
    (tmp_path / "trace.csv").write_text("time,video,edge,user\n" + "".join(evenings(rng, lengths)))
    trace = read_traces([tmp_path / "trace.csv"], TraceOptions())
    config = load_config(state_dir=tmp_path / "state", listen="127.0.0.1:0", cache_size=CACHED * VIDEO_BYTES)
    episodes = {
        f"s{show:02}e{episode}": {"series": str(show), "episode": episode + 1, "duration": 1200}
        for show, length in enumerate(lengths)
        for episode in range(length)
    }
    async with GeneratedOrigin(dict.fromkeys([*episodes, "film"], VIDEO_BYTES)) as origin:
        plain = parse_catalog(origin.catalog().encode(), "catalog")
        entries = [msgspec.structs.replace(entry, **episodes.get(entry.id, {})) for entry in plain]
        hits, edge = await drive(config, entries, trace, monkeypatch)
    expected = check_against_replay(config, entries, trace, origin, hits, edge)
    assert set(expected.kinds) == set(BatchReason)
    times = [time for (time,) in query(config.state_dir, "SELECT time FROM batches ORDER BY id")]
    assert times == pytest.approx(expected.provider.times, abs=0.001, rel=0)
