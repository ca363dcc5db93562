"""The daemon and replay run the same core, so a replay's figure is a figure about the daemon."""

import aiohttp
import numpy as np
import pytest

from edged.config import load_config
from edged.core.randomness import RandomGenerator
from edged.daemon.service import serving
from edged.live.edge import Clock, open_edge
from edged.playback.app import PLAYBACK
from edged.replay.driver import ReplayOptions, replay
from edged.replay.readers.trace import TraceOptions, read_traces
from tests.rigs.daemons import GeneratedOrigin
from tests.support.catalogs import parse_catalog
from tests.support.live_edge import START, query

VIDEOS, CACHED, VIDEO_BYTES, REQUESTS, SEED = 60, 8, 1000, 150, 3


async def drive(config, entries, trace):
    """Make each request over HTTP at its time on a virtual clock. Returns which were hits, and the final core."""
    now, hits = trace.times.item(0), []
    async with (
        open_edge(config, entries, Clock(lambda: now, lambda: now), RandomGenerator([SEED, 0])) as live,
        serving(live, config) as (app, address),
        aiohttp.ClientSession(f"http://{address}") as session,
    ):
        for number, (time, video) in enumerate(zip(trace.times.tolist(), trace.videos, strict=True)):
            while live.core.model and (now := live.learning.window_start + live.core.model.span) <= time:
                await live.learning.train_if_due()
            now = time
            async with session.get(f"/v/{trace.video_ids[video]}", headers={"User-Agent": str(number)}) as response:
                assert len(await response.read()) == VIDEO_BYTES
                hits.append(response.headers["Cache-Status"] == "edged; hit")
            await app[PLAYBACK].batches.idle()
            await live.save()
    return hits, live.core


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf", "lru"])
async def test_the_same_requests_clock_and_seed_give_the_same_decisions(tmp_path, policy):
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
        hits, edge = await drive(config, entries, trace)

    expected = replay(trace, entries, ReplayOptions(config.settings, str(CACHED), SEED))
    view = expected.provider
    sent = [view.video_ids[slot] for slot in view.videos]
    assert 0 < sum(hits) < REQUESTS
    assert hits == expected.hits.tolist()
    assert query(config.state_dir, "SELECT batch - 1, video, real FROM members") == [
        *zip(view.batches, sent, view.real, strict=True)
    ]
    assert sorted(origin.asked) == sorted(sent)
    assert set(edge.cache.sizes) == set(expected.edges[0].cache.sizes)
    assert edge.ledger.lifetime.tolist() == expected.edges[0].ledger.lifetime.tolist()
