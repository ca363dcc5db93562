import asyncio
import tracemalloc
from collections import Counter
from contextlib import suppress

import pytest

from edged.config import Players
from edged.playback import gate, limits
from edged.playback.limits import MissLimits, TooManyMisses
from edged.playback.views import IDLE_SECONDS, MAX_HOLDING, MAX_REPLAYS, Viewer, Views
from edged.pulse import Pulse
from edged.store.media import MediaLayout, StoredVideo
from edged.store.writer import WriteFailed
from tests.support.origin import held_until


async def test_misses_past_a_clients_rate_get_429_and_its_hits_go_on(edge, origin):
    edge.add_five(100)
    await edge.start(policy="lru", players={"misses_per_minute": 2, "limit_loopback": True})
    answers = [await edge.play(video) for video in "abca"]
    assert [answer.status for answer in answers] == [200, 200, 429, 200]
    assert 0 < int(answers[2].headers["Retry-After"]) <= 30
    assert (origin.paths(), edge.live.recorder.refusals) == (set("ab"), {"rate": 1})


async def test_the_rate_is_each_clients_own_refills_and_spares_loopback():
    misses = MissLimits(Players(misses_per_minute=1), Counter, Pulse())
    for address, now in [("192.0.2.1", 0), ("192.0.2.2", 0), ("192.0.2.1", 60), ("127.0.0.1", 0), ("127.0.0.1", 0)]:
        misses.spend(Viewer(address, 0), now)
    with pytest.raises(TooManyMisses):
        misses.spend(Viewer("192.0.2.1", 0), 119)


@pytest.mark.parametrize(("agents", "served"), [([0] * 80, 60), ([0] * 70 + [1] * 10, 66), (range(80), 60)])
def test_a_scanner_leaves_a_few_misses_to_a_player_on_its_device_and_changing_names_gains_none(agents, served):
    misses, count = MissLimits(Players(), Counter, Pulse()), 0
    for agent in agents:
        with suppress(TooManyMisses):
            misses.spend(Viewer("192.0.2.1", agent), 0)
            count += 1
    assert count == served


async def test_one_client_cannot_take_more_than_half_of_the_batches(monkeypatch):
    monkeypatch.setattr(limits, "SHARE_SECONDS", 0)
    running = Counter(["192.0.2.1"])
    misses = MissLimits(Players(max_batches=2), lambda: running, Pulse())
    async with misses.turn("192.0.2.2"):
        pass
    with pytest.raises(TooManyMisses):
        await misses.turn("192.0.2.1").__aenter__()
    running.clear()
    async with misses.turn("192.0.2.1"):
        pass


async def test_a_miss_waits_for_a_free_batch_and_then_gets_503(edge, origin, monkeypatch):
    edge.add_five(100)
    release = asyncio.Event()
    origin.faults["a"] = held_until(release)
    await edge.start(policy="lru", players={"max_batches": 1})
    first = asyncio.create_task(edge.get("/v/a"))
    await edge.until(lambda: origin.log)
    with monkeypatch.context() as patch:
        patch.setattr(limits, "QUEUE_SECONDS", 0.01)
        assert (await edge.get("/v/b")).status == 503
    queued = asyncio.create_task(edge.get("/v/c"))
    release.set()
    assert ((await first).status, (await queued).status, origin.paths()) == (200, 200, set("ac"))


async def test_connections_past_the_limit_get_503_until_silent_ones_are_closed(edge, monkeypatch):
    monkeypatch.setattr(gate, "FIRST_REQUEST_SECONDS", 1.5)
    edge.add("a", 100)
    await edge.start(players={"max_connections": 2})
    silent = [await asyncio.open_connection("127.0.0.1", edge.port) for _ in range(2)]
    assert ((await edge.get("/v/a")).status, edge.live.recorder.refusals) == (503, {"connections": 1})
    for reader, writer in silent:
        assert await reader.read() == b""
        writer.close()
    await edge.until(lambda: edge.playback.gauges()["connections"] == 0)
    assert (await edge.get("/v/a")).status == 200


async def test_with_the_allowance_spent_a_miss_is_refused_and_a_hit_plays(edge, origin):
    for number in range(20):
        edge.add(f"v{number}", 1000)
    await edge.start(origin={"daily_decoy_allowance": 4000})
    await edge.play("v0")
    assert edge.live.allowance.used_today() == 4000
    refused = await edge.play(min(set(edge.entries) - origin.paths()))
    assert (refused.status, b"allowance" in refused.body, len(origin.log)) == (503, True, 5)
    assert ((await edge.play("v0")).status, edge.live.recorder.refusals) == (200, {"allowance": 1})


async def test_a_bare_fetch_is_logged_and_counted(edge, origin, caplog):
    edge.add_five(1000)
    await edge.start(origin={"daily_decoy_allowance": 0, "when_spent": "bare"})
    assert ((await edge.play("a")).status, origin.paths(), edge.totals()["bare"]) == (200, {"a"}, 1)
    assert "without decoys" in caplog.text


async def test_nothing_is_fetched_when_the_charge_cannot_be_written(edge, origin, monkeypatch):
    async def fail(*_, **__):
        raise WriteFailed("the disk is full")

    edge.add_five(1000)
    await edge.start(players={"max_batches": 1})
    with monkeypatch.context() as patch:
        patch.setattr(edge.live.decisions, "view", fail)
        assert ((await edge.play("a")).status, origin.log) == (503, [])
    assert (await edge.play("a")).status == 200


async def test_a_batch_that_is_drawn_as_the_edge_stops_is_not_counted_as_fetched(edge, origin, monkeypatch):
    async def draw_and_stop(*arguments, **keys):
        batch = await view(*arguments, **keys)
        edge.playback.batches.is_stopping = True
        return batch

    edge.add_five(1000)
    await edge.start()
    view = edge.live.decisions.view
    monkeypatch.setattr(edge.live.decisions, "view", draw_and_stop)
    assert ((await edge.get("/v/a")).status, origin.log) == (503, [])
    assert (edge.live.core.fetch_videos, await edge.query("SELECT * FROM batches")) == ([], [])


async def test_the_rate_limit_covers_all_members_together(edge):
    edge.add_five(100_000)
    await edge.start(origin={"rate_limit": "1MB"})
    began = asyncio.get_running_loop().time()
    await edge.play("a")
    assert asyncio.get_running_loop().time() - began >= 0.44


async def test_stalled_players_of_a_large_video_hold_almost_no_memory(edge):
    edge.add("a", bytes(40_000_000))
    await edge.start()
    await edge.play("a", Range="bytes=0-0")
    tracemalloc.start()
    try:
        players = [await asyncio.open_connection("127.0.0.1", edge.port, limit=1024) for _ in range(10)]
        for reader, writer in players:
            writer.write(b"GET /v/a HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert await reader.readline() == b"HTTP/1.1 200 OK\r\n"
        await asyncio.sleep(0.2)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    for _, writer in players:
        writer.close()
    assert held < 5_000_000  # most of it is in the test's own readers


def test_views_end_after_a_pause_and_let_go_of_their_files():
    views, viewer = Views(), Viewer("192.0.2.1", 0)
    held = [views.enter(viewer, str(number), 0, from_the_top=True) for number in range(MAX_HOLDING + 1)]
    video = StoredVideo(None, MediaLayout(1, 100, "", {}))
    for view in held:
        views.hold(view, video)
    assert [view.source for view in held[:2]] == [None, video]
    assert views.enter(viewer, "0", IDLE_SECONDS, from_the_top=False) is held[0]
    assert views.enter(viewer, "1", IDLE_SECONDS + 1, from_the_top=False) is not held[1]


def test_a_player_in_a_loop_makes_a_bounded_number_of_views():
    views = Views()
    for _ in range(3 * MAX_REPLAYS):
        view = views.enter(Viewer("192.0.2.1", 0), "a", 0, from_the_top=True)
        view.sent += 1
    assert (view.replays, view.sent) == (MAX_REPLAYS, 2 * MAX_REPLAYS)
