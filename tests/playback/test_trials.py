"""Batches on trial, through sockets."""

import asyncio
import math
import shutil

import pytest

from edged.fetch.batches import records
from edged.fetch.batches import registry as batches
from edged.fetch.batches.states import BatchState
from edged.fetch.members import member, schedule
from edged.fetch.origin import backoff
from edged.store import forget
from tests.playback.films import CHUNK, CHUNKS, add_films, drafts, sample, sent
from tests.rigs.link import media_playlist
from tests.support.origin import behave, held_until, stall, status, times

pytestmark = pytest.mark.usefixtures("scaled_down")


async def test_a_sampled_batch_stops_as_one_and_a_later_play_takes_it_up_without_fetching_a_byte_twice(edge, origin):
    films = add_films(edge)
    await edge.start()
    await sample(edge, "a")
    assert len(set(sent(origin))) == 1
    assert 3 * CHUNK <= sent(origin)[0] <= 7 * CHUNK
    assert (edge.live.core.cache.used, edge.playback.gauges()["batches"]) == (0, 0)
    assert (await edge.play("a", User_Agent="another day")).body == films["a"]
    assert (sent(origin), set(edge.live.cached.sizes()), drafts(edge)) == ([CHUNKS * CHUNK] * 5, set(films), [])
    assert edge.totals()["full_cover"] == 1


@pytest.mark.parametrize("agent", ["libmpv", "Lavf/61.7.100"])
async def test_a_known_player_that_reads_all_it_can_gets_one_stretch_and_then_the_clocks_pace(edge, origin, agent):
    add_films(edge)
    await edge.start()
    async with edge.open("/v/a", User_Agent=agent) as answer:
        await answer.content.readexactly(5 * CHUNK)
        await edge.playback.batches.idle()
        assert 5 * CHUNK <= min(sent(origin)) <= max(sent(origin)) < 10 * CHUNK


async def test_members_of_unlike_bitrate_and_kind_stop_at_the_same_playing_time(edge, origin):
    edge.add("a", 100 * CHUNK, duration=1000)
    edge.add("b", 100 * CHUNK, duration=250)
    edge.add("c", media_playlist(f"{number}.ts" for number in range(200)), "c/top.m3u8")
    origin.files |= {f"c/{number}.ts": bytes(100) for number in range(200)}
    await edge.start()
    await sample(edge, "a")
    seconds = [10 * len(origin.asked("a")), 2.5 * len(origin.asked("b")), 2 * (len(origin.paths()) - 3)]
    assert 30 <= min(seconds) <= max(seconds) < min(seconds) + 10 <= 80


async def test_a_short_video_watched_to_its_end_commits_its_long_decoys(edge, origin):
    add_films(edge, "bcde")
    edge.add("a", 2 * CHUNK, duration=20)
    await edge.start()
    await edge.get("/v/a")
    await edge.until(lambda: len(edge.live.cached.sizes()) == 5)


async def test_a_trial_evicts_nothing_and_a_declined_member_is_thrown_away_at_the_commitment(edge, origin):
    films = add_films(edge)
    await edge.start(cache_size=2 * CHUNKS * CHUNK)
    await sample(edge, "a")
    assert (len(list(edge.state.glob("media/unfinished/*.draft"))), edge.live.core.cache.used) == (5, 0)
    assert (await edge.play("a", Range=f"bytes={3 * CHUNK}-")).body == films["a"][3 * CHUNK :]
    assert (sent(origin), len(edge.live.cached.sizes()), drafts(edge)) == ([CHUNKS * CHUNK] * 5, 2, [])


async def test_after_a_restart_a_trial_goes_on_with_its_members_and_its_bytes(edge, origin):
    films = add_films(edge, "abcdefghij")
    await edge.start()
    await sample(edge, "a")
    members = origin.paths()
    await edge.start()
    count = len(origin.log)
    await edge.playback.batches.idle()
    assert len(origin.log) == count
    assert (await edge.play("a")).body == films["a"]
    assert (origin.paths(), set(edge.live.cached.sizes()), drafts(edge)) == (members, members, [])
    assert sent(origin, members) == [CHUNKS * CHUNK + 1] * 5  # one byte shows that each is still there
    assert (await edge.get("/v/a")).body == films["a"]


@pytest.mark.parametrize("change", ["none", "new tokens", "encoded anew"])
async def test_after_a_restart_segments_go_on_unless_the_video_has_changed(edge, origin, change):
    def publish(token, size):
        edge.add("a", media_playlist(f"{number}.ts?token={token}" for number in range(60)), "a/top.m3u8")
        origin.files |= {f"a/{number}.ts": bytes([number]) * size for number in range(60)}

    publish(1, 100)
    await edge.start()
    paths = [line for line in (await edge.get("/v/a")).body.decode().split() if line[0] == "/"]
    await edge.get(paths[0])
    await edge.playback.batches.idle()
    await edge.start()
    publish(1 + (change == "new tokens"), 100 + (change == "encoded anew"))
    assert [(await edge.get(path)).body for path in paths] == [origin.files[f"a/{n}.ts"] for n in range(60)]
    await edge.until(edge.live.cached.sizes)
    assert len(origin.asked("a/1.ts")) == 1 + (change == "encoded anew")


async def test_a_file_that_changed_while_its_batch_was_put_away_is_not_spliced(edge, origin):
    add_films(edge)
    await edge.start()
    await sample(edge, "a")
    await edge.start()
    new = origin.files["a"] = bytes(CHUNKS * CHUNK)
    await asyncio.gather(edge.get("/v/a"), return_exceptions=True)
    assert (await edge.play("a")).body == new


async def test_a_committed_batch_goes_on_unasked_after_a_restart_and_members_skip_alike_kept_or_not(edge, origin):
    films, release = add_films(edge), asyncio.Event()
    origin.faults = dict.fromkeys(films, times(1, held_until(release), after=30))
    await edge.start(cache_size=2 * CHUNKS * CHUNK)
    await edge.get("/v/a", Range=f"bytes=0-{30 * CHUNK - 1}")
    await edge.until(lambda: len(origin.log) == 5 * 31)
    await edge.start(cache_size=2 * CHUNKS * CHUNK)
    await edge.playback.batches.idle()
    assert (sent(origin), len(edge.live.cached.sizes()), drafts(edge)) == ([CHUNKS * CHUNK + 1] * 5, 2, [])
    for video in edge.live.cached.sizes():
        assert (await edge.get(f"/v/{video}")).body == films[video]


async def test_decoys_that_are_not_kept_go_on_after_a_restart_though_the_real_video_is_cached(edge, origin):
    origin.faults = dict.fromkeys(add_films(edge, "bcde"), times(1, stall, after=30))
    edge.add("a", 2 * CHUNK, duration=20)
    await edge.start(cache_size=3 * CHUNK)
    await edge.get("/v/a")
    await edge.until(lambda: edge.live.cached.sizes() and len(origin.log) == 2 + 4 * 31)
    await edge.start(cache_size=3 * CHUNK)
    await edge.playback.batches.idle()
    assert sent(origin) == [2 * CHUNK + 1] + [CHUNKS * CHUNK + 1] * 4


@pytest.mark.parametrize("damage", ["none", "torn record", "short draft"])
async def test_what_a_crash_leaves_of_a_trial_plays_right(edge, origin, monkeypatch, tmp_path, damage):
    monkeypatch.setattr(records, "CHECK_SECONDS", 0.02)
    films = add_films(edge)
    await edge.start()
    await sample(edge, "a")
    await edge.until(lambda: list(edge.state.glob("media/unfinished/*.batch")))
    await sample(edge, "a", 6)
    edge.state = shutil.copytree(edge.state, tmp_path / "crashed", ignore=shutil.ignore_patterns(".new-*"))
    for path in edge.state.glob({"torn record": "*/*/*.batch", "short draft": "*/*/*.draft"}.get(damage, "none")):
        path.write_bytes(path.read_bytes()[:50])
    await edge.start()
    origin.log.clear()
    assert (await edge.play("a")).body == films["a"]
    assert (len(set(sent(origin))), sent(origin)[0] < CHUNKS * CHUNK) == (1, damage == "none")


@pytest.mark.parametrize("after", [3, 30], ids=["on trial", "after its decoys have ended"])
async def test_a_failed_film_goes_on_from_its_bytes_and_every_member_shows(edge, origin, after):
    films = add_films(edge)
    origin.faults["a"] = times(3, status(403), after=after)
    await edge.start()
    await asyncio.gather(edge.get("/v/a"), return_exceptions=True)
    await edge.playback.batches.idle()
    assert (await edge.play("a")).body == films["a"]
    assert {size - CHUNKS * CHUNK for size in sent(origin)} <= {0, 1}
    assert all(origin.asked(video)[-1].began > origin.asked("a")[after + 2].began for video in films)
    assert (set(edge.live.cached.sizes()), drafts(edge)) == (set(films), [])


async def test_a_trial_whose_members_all_failed_in_an_outage_goes_on_as_a_trial(edge, origin):
    films = add_films(edge)
    origin.faults = dict.fromkeys(films, times(3, status(403), after=1))
    await edge.start()
    await asyncio.gather(sample(edge, "a"), return_exceptions=True)
    await edge.playback.batches.idle()
    assert (await sample(edge, "a")).body == films["a"][: 3 * CHUNK]
    assert max(sent(origin)) < 10 * CHUNK


async def test_segments_whose_tokens_expire_in_a_pause_play_on_under_new_ones(edge, origin, monkeypatch):
    async def signed(origin, request, exchange):
        return await (behave if exchange.target.endswith(token) else status(403))(origin, request, exchange)

    def publish():
        edge.add("a", media_playlist(f"{number}.ts?{token}" for number in range(30)), "a.m3u8")

    monkeypatch.setattr("edged.fetch.members.transfer.STALE_MANIFEST_SECONDS", 0)
    token = "old"
    publish()
    origin.files |= {f"{number}.ts": b"picture" for number in range(30)}
    origin.faults = {f"{number}.ts": signed for number in range(30)}
    await edge.start()
    paths = [line for line in (await edge.play("a")).body.decode().split() if line[0] == "/"]
    token = "new"
    publish()
    assert {(await edge.get(path)).body for path in paths} == {b"picture"}


async def test_members_at_the_horizon_do_not_keep_the_only_connections_that_an_origin_allows(edge, origin, monkeypatch):
    async def two_connections(origin, request, exchange):
        admitted.difference_update({transport for transport in admitted if transport.is_closing()})
        if len(admitted) < 2:
            admitted.add(request.transport)
        if request.transport in admitted:
            return await behave(origin, request, exchange)
        request.transport.close()
        return await status(503)(origin, request, exchange)

    monkeypatch.setattr(member, "SILENCE_SECONDS", 0.1)
    monkeypatch.setattr(backoff, "PATIENCE_SECONDS", 10)
    admitted = set()
    origin.faults = dict.fromkeys(add_films(edge), two_connections)
    await edge.start()
    await edge.get("/v/a", Range="bytes=0-9")
    await edge.until(lambda: min(sent(origin)) > 0)
    assert max(sent(origin)) < CHUNKS * CHUNK


async def test_a_scanner_is_never_refused_and_leaves_a_bounded_number_of_files(edge, origin, monkeypatch):
    monkeypatch.setattr(records, "MAX_RECORDS", 3)
    monkeypatch.setattr(batches, "MAX_BACKGROUND", 2)
    names = [f"film{number}" for number in range(12)]
    add_films(edge, names)
    await edge.start(policy="lru", players={"limit_loopback": True, "max_batches": 2})
    assert {(await edge.get(f"/v/{video}", Range="bytes=0-99")).status for video in names} == {206}
    await edge.playback.batches.idle()
    edge.playback.batches.tidy()
    await edge.until(lambda: len(list(edge.state.glob("media/unfinished/*.draft"))) == 3 + 2)
    assert sum(exchange.sent for exchange in origin.log) <= len(names) * CHUNK


async def test_a_batch_that_was_left_waits_for_one_with_a_viewer_and_then_runs_to_its_end(edge, origin):
    films, first, second = add_films(edge, "ab"), asyncio.Event(), asyncio.Event()
    origin.faults = {"a": times(1, held_until(first), after=30), "b": held_until(second)}
    await edge.start(policy="lru")
    await edge.get("/v/a", Range=f"bytes=0-{30 * CHUNK - 1}")
    await edge.until(lambda: len(origin.asked("a")) == 31)
    play = asyncio.create_task(edge.get("/v/b", Range="bytes=0-0"))
    await edge.until(lambda: origin.asked("b"))
    first.set()
    await asyncio.sleep(0.1)  # time for it to go on, if it could
    assert len(origin.asked("a")) == 31
    second.set()
    await play
    await edge.until(lambda: "a" in edge.live.cached.sizes())
    assert (await edge.get("/v/a")).body == films["a"]


async def test_a_paused_batch_is_not_taken_up_on_a_spent_allowance(edge):
    add_films(edge)
    await edge.start(origin={"daily_decoy_allowance": CHUNK})
    await sample(edge, "a")
    await edge.until(lambda: edge.playback.batches.locate("a").fetch.life.state is BatchState.PAUSED)
    assert (await edge.get("/v/a", User_Agent="another day")).status == 503


async def test_forgetting_erases_unfinished_batches(edge):
    add_films(edge)
    await edge.start()
    await sample(edge, "a")
    await edge.stop()
    assert drafts(edge)
    forget.forget(edge.state, keep_cache=True)
    assert not drafts(edge)


@pytest.mark.parametrize(("keys", "longest"), [({}, 8), ({"rate_limit": "1GB"}, 1)], ids=["free", "taking turns"])
async def test_all_members_ask_for_more_at_once_but_never_past_the_horizon(edge, origin, monkeypatch, keys, longest):
    monkeypatch.setattr(schedule, "LONG_CELLS", 8)
    monkeypatch.setattr(schedule, "LONG_AFTER", 2)
    films = add_films(edge)
    await edge.start(origin=keys)
    await sample(edge, "a", 6)
    horizon = edge.playback.batches.locate("a").fetch.horizon
    assert sent(origin) == [math.ceil(horizon / 10) * CHUNK] * 5
    assert (await edge.play("a")).body == films["a"]
    assert {max(exchange.sent for exchange in origin.asked(video)) for video in films} == {longest * CHUNK}
    assert sent(origin) == [CHUNKS * CHUNK] * 5


async def test_a_long_request_ends_when_the_host_makes_the_members_take_turns(edge, origin, monkeypatch):
    async def become_crowded(origin, request, exchange):
        edge.playback.batches.link.hosts.of("127.0.0.1", request.url.port).kept_waiting()
        return await behave(origin, request, exchange)

    monkeypatch.setattr(schedule, "LONG_CELLS", 30)
    monkeypatch.setattr(schedule, "LONG_AFTER", 1)
    film = add_films(edge, "a")["a"]
    origin.faults["a"] = times(1, become_crowded, after=1)
    await edge.start(policy="lru")
    assert await edge.fetch_ahead("a") == len(film)
    assert origin.log[1].headers["Range"] == f"bytes={CHUNK}-{31 * CHUNK - 1}"
    assert origin.log[2].start < 10 * CHUNK
