"""The queue in a real edge, as the origin and the household see it. The videos are random bytes."""

import asyncio
import random
import shutil
import time
from collections import Counter
from types import SimpleNamespace

import pytest
from aiohttp import web
from msgspec.structs import replace

from edged.background.ahead import fetch_next
from edged.core import edge as core
from edged.fetch.batches.dispatch import Dispatch
from edged.fetch.batches.steering import order
from edged.fetch.members import body
from edged.kinds import BatchKind
from edged.sources.entry import Entry
from edged.store.lists import QueuedBatch, QueueState
from edged.store.unfinished import SavedBatch, SavedMember, new_key
from tests.playback.films import CHUNK
from tests.support.origin import FaultyOrigin, behave, cut_after, held_until, ignore_range, stall, status, times

SIZE = 10 * CHUNK


async def hang_up(origin, request, exchange):
    request.transport.close()
    return web.Response()


async def refuse_the_end(origin, request, exchange):
    return await (status(403) if request.http_range.start >= 0.8 * SIZE else behave)(origin, request, exchange)


async def start_over_and_break_off(origin, request, exchange):
    return await cut_after(SIZE - 100)(origin, request.clone(headers={}), exchange)


def sent(origin):
    totals = Counter()
    for exchange in origin.log:
        totals[exchange.path] += exchange.sent
    return totals


def told(edge):
    return [(trouble.state, trouble.kind) for trouble in edge.live.health.downloads]


async def follow_and_upload(home, size=SIZE, **keys):
    home.add_channels("abcde")
    await home.edge.start(**keys)
    await home.put("/following/a")
    return home.upload("a", 9, size)


def limit_disk(edge, monkeypatch, room):
    """`room` gives the bytes that the cache's files may take."""
    usage = shutil.disk_usage(edge.state.parent)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=(32 << 20) + room() - edge.media_bytes()))


async def start_whole_source(edge, videos="abcd"):
    for video in videos:
        edge.add(video, 2000, size=2000, source="feed")
    await edge.start(source=[{"url": f"{edge.origin.url}/feed", "name": "feed", "fetch_ahead": "all"}])


@pytest.mark.usefixtures("scaled_down")
@pytest.mark.parametrize(("fault", "most"), [(refuse_the_end, 1), (start_over_and_break_off, 4)])
async def test_a_followed_upload_that_keeps_failing_is_given_up_and_told(edge, home, origin, fault, most):
    video = await follow_and_upload(home)
    origin.faults[video] = fault
    await home.publish()
    await home.put(f"/later/{video}")
    await home.sync()
    await edge.until(lambda: told(edge) == [("given_up", "ahead")])
    await edge.start()
    await home.sync()
    await home.beats()
    assert (0.8 * SIZE <= sent(origin)[video] <= most * SIZE, origin.paths()) == (True, {video})
    assert (told(edge), home.stages()) == ([("given_up", "ahead")], {video: "FAILED"})
    origin.faults.clear()
    await edge.play(video)
    assert len(origin.paths()) == 5  # its play has decoys, and does not go on with the lone fetch


@pytest.mark.usefixtures("scaled_down")
async def test_no_member_of_a_failing_batch_costs_over_four_times_its_size(edge, home, origin, monkeypatch):
    monkeypatch.setattr("edged.background.queue.RETRY_SECONDS", (0.02,) * 5)
    edge.add_five(SIZE)
    origin.faults = dict.fromkeys("abcd", ignore_range) | {"e": status(403)}
    await edge.start()
    await home.put("/later/a")
    await edge.until(lambda: told(edge) == [("given_up", "later")])
    assert max(sent(origin).values()) <= 4 * SIZE


@pytest.mark.usefixtures("scaled_down")
async def test_an_upload_larger_than_the_allowance_comes_in_parts(edge, home, origin, library):
    video = await follow_and_upload(home, origin={"daily_decoy_allowance": 8 * CHUNK})
    await home.publish()
    await home.put(f"/later/{video}")
    daily = []
    for _ in range(3):
        await home.sync()
        daily.append(edge.live.allowance.used_today() // CHUNK)
        assert video in edge.live.cached or "in parts" in (await library.page("/later")).text_content()
        await edge.start(origin={"daily_decoy_allowance": 8 * CHUNK})
        await home.sync()
        edge.live.allowance.spend(-edge.live.allowance.used_today())
        await edge.until(lambda: edge.queue_is_idle() or edge.live.allowance.used_today() >= 4 * CHUNK)
        await edge.playback.batches.idle()
    assert (max(daily), home.stages(), origin.paths()) == (4, {video: "READY"}, {video})
    assert (await edge.play(video)).body == origin.files[video]


async def test_on_a_full_disk_old_videos_make_way_for_an_upload_that_can_fit(edge, home, origin, monkeypatch):
    small = await follow_and_upload(home, 4000)
    await edge.play("b0")
    limit_disk(edge, monkeypatch, lambda: 5 * 2000)
    huge = home.upload("b", 9, 20_000)
    await home.sync()
    await edge.until(lambda: told(edge) == [("unfit", "ahead")])
    assert (small in edge.live.cached, len(edge.live.cached.sizes()), huge in origin.paths()) == (True, 4, False)


async def test_an_archive_that_is_given_new_dates_is_not_fetched(edge, home, origin):
    video = await follow_and_upload(home)
    await edge.start()
    edge.entries = {name: replace(entry, released=time.time()) for name, entry in edge.entries.items()}
    await home.sync()
    assert origin.paths() == {video}


async def test_an_upload_is_dropped_with_its_bytes_once_nobody_follows_its_channel(edge, home, origin, scaled_down):
    video = await follow_and_upload(home)
    origin.faults[video] = refuse_the_end
    await home.sync()
    await edge.until(lambda: told(edge) == [("given_up", "ahead")])
    await home.delete("/following/a")
    await edge.until(lambda: not (edge.live.lists.queue or list(edge.state.glob("media/unfinished/*"))))


@pytest.mark.parametrize("crashes", [False, True], ids=["restart", "crash"])
async def test_fetching_ahead_passes_over_the_dead_and_repeats_only_what_was_cut_short(edge, home, origin, crashes):
    await start_whole_source(edge)
    edge.live.catalog.report_dead("a")
    origin.faults["c"] = times(1, stall)
    job = asyncio.create_task(edge.fetch_planned())
    await edge.until(lambda: origin.asked("c") and "b" in edge.live.cached)
    job.cancel()
    if crashes:
        await edge.live.save(fully=True)
        await edge.live.lists.writer.write(int)
        edge.state = shutil.copytree(edge.state, edge.state.with_name("crashed"))
    await start_whole_source(edge)
    await edge.until(lambda: "c" in edge.live.cached)
    await edge.fetch_planned()
    assert [exchange.path for exchange in origin.log] == list("bccd")


async def test_after_a_restart_a_play_repeats_the_batch_that_the_queue_still_owes(edge, home, origin):
    for number in range(30):
        edge.add(f"v{number}", 2000)
    origin.faults = dict.fromkeys(edge.entries, status(404))
    await edge.start()
    await home.put("/later/v0")
    await home.settled()
    members = origin.paths()
    origin.faults.clear()
    await edge.start()
    home.take_log()
    await edge.play(max(members - {"v0"}))
    assert (origin.paths(), home.stages(), dict(edge.live.lists.queue)) == (members, {"v0": "READY"}, {})


@pytest.mark.parametrize("stage", ["during", "after"])
async def test_a_next_episode_is_kept_through_a_restart(edge, home, origin, monkeypatch, stage):
    """Or its miss would repeat the batch just as the episode before it ends."""
    monkeypatch.setattr(core, "draw_delay", lambda *_: 0)
    monkeypatch.setattr(core.EdgeCore, "utility", lambda _, videos, now: 1.0 * (videos != least_useful))
    release = asyncio.Event()
    for show in "abcdefgh":
        edge.add(f"film-{show}", 2000)
        for episode in (1, 2):
            edge.add(f"{show}{episode}", 2000, duration=600, series=f"Show {show}", episode=episode)
        origin.faults[f"{show}2"] = held_until(release)
    least_useful = sorted(edge.entries).index("a2")
    await edge.start(cache_size=6 * 2000)
    await edge.get("/v/a1")
    await edge.until(lambda: origin.asked("a2"))
    if stage == "after":
        release.set()
        await edge.until(lambda: "a2" in edge.live.cached and edge.queue_is_idle())
    await edge.start(cache_size=6 * 2000)
    release.set()
    await edge.until(edge.queue_is_idle)
    for show in "ab":
        await edge.play(f"film-{show}")
    assert (await edge.get("/v/a2")).headers["Cache-Status"] == "edged; hit"
    await edge.live.save()
    assert not edge.live.lists.up_next


@pytest.mark.parametrize("is_real", [True, False], ids=["real", "decoy"])
async def test_on_a_full_disk_a_later_miss_on_any_member_repeats_the_batch(edge, origin, monkeypatch, is_real):
    monkeypatch.setattr(body, "TAIL_BYTES", 100)
    for number in range(30):
        edge.add(f"v{number}", 2000)
    await edge.start()
    limit_disk(edge, monkeypatch, lambda: 0)
    await edge.play("v0", Range="bytes=0-0")
    members, origin.log = origin.paths(), []
    await edge.play("v0" if is_real else max(members - {"v0"}), Range="bytes=0-0", User_Agent="another")
    assert (len(members), origin.paths()) == (5, members)


@pytest.mark.usefixtures("scaled_down")
@pytest.mark.parametrize("seed", range(3))
async def test_seeded_days_of_outages_restarts_a_full_disk_and_a_failing_video(edge, home, origin, monkeypatch, seed):
    rng, room = random.Random(seed), 1 << 30
    home.add_channels("abcde")
    films = [f"film{number}" for number in range(20)]
    for film in films:
        edge.add(film, SIZE, size=SIZE)
    limit_disk(edge, monkeypatch, lambda: room)
    await edge.start()
    await home.put("/following/a")
    broken, *uploads = [home.upload(channel, 9, SIZE) for channel in "abc"]
    usual = origin.faults = {broken: rng.choice([refuse_the_end, start_over_and_break_off])}
    await home.publish()
    for film in films[:4]:
        await home.put(f"/later/{film}")
        for trouble in rng.sample(["outage", "outage", "restart", "full disk"], 2):
            await edge.until(lambda: not edge.playback.batches.fetching() or origin.faults is not usual)
            room = 0 if trouble == "full disk" else 1 << 30
            origin.faults = dict.fromkeys(edge.entries, times(99, hang_up, rng.randint(0, 6))) if room else usual
            await (edge.start() if trouble == "restart" else home.beats())
    origin.faults, room = usual, 1 << 30
    await edge.until(edge.queue_is_idle)
    await home.sync()
    await home.settled()
    for failed in [each for each in home.lists.later.standings.all() if each.stage.name == "FAILED"]:
        assert "disk" in failed.problem
        await home.put(f"/later/{failed.video}")
    await home.settled()
    assert (set(home.stages().values()), all(video in edge.live.cached for video in uploads)) == ({"READY"}, True)
    assert [(batch.members, batch.state) for batch in edge.live.lists.queue.values()] == [
        ((broken,), QueueState.GIVEN_UP)
    ]
    assert max(sent(origin).values()) <= 4 * SIZE


async def test_a_play_of_a_batch_that_was_given_up_goes_on_unasked_after_a_restart(edge, home, origin, scaled_down):
    """If it waited for a viewer, its going on would show that the real video was unfinished."""
    edge.add_five(SIZE)
    origin.faults["e"] = status(403)
    await edge.start()
    await home.put("/later/a")
    await edge.until(lambda: told(edge) == [("given_up", "later")])
    origin.faults["e"] = times(1, stall, after=len(origin.asked("e")) + 3)
    async with edge.open("/v/e"):
        (fetch,) = edge.playback.batches.fetching()
        fetch.go_on(order())
        await edge.until(lambda: fetch.size >= 3 * CHUNK)
    await edge.start()
    await edge.until(lambda: "e" in edge.live.cached)


async def test_a_member_that_has_arrived_is_not_fetched_again_in_a_later_try(edge, home, origin, scaled_down):
    async def fail_in_two_ways(origin, request, exchange):
        tries = max(batch.failures for batch in edge.live.lists.queue.values())
        return await (status(403), refuse_the_end, behave)[tries](origin, request, exchange)

    edge.add_five(SIZE)
    origin.faults["e"] = fail_in_two_ways
    await edge.start()
    await home.put("/later/a")
    await home.settled()
    assert ("e" in edge.live.cached, max(sent(origin).values())) == (True, SIZE + 2)


async def test_a_member_that_is_back_in_the_catalog_goes_on_with_its_batch(edge, home, origin, scaled_down):
    edge.add_five(SIZE)
    origin.faults = dict.fromkeys("abcde", stall)
    await edge.start()
    await home.put("/later/a")
    await edge.until(lambda: len(origin.paths()) == 5)
    await edge.stop()
    absent, origin.faults = edge.entries.pop("e"), dict.fromkeys("abcd", times(1, stall, after=3))
    await edge.start()
    await edge.until(lambda: all(len(origin.asked(video)) == 4 for video in "abcd"))
    edge.entries["e"] = absent
    await edge.start()
    await edge.until(lambda: len(edge.live.cached.sizes()) == 5)


async def test_bytes_that_are_only_compared_count_as_a_cost(edge, home, origin, scaled_down, monkeypatch):
    async def rename_at_each_try(origin, request, exchange):
        tries = max(batch.failures for batch in edge.live.lists.queue.values())
        if request.http_range.start >= (4 + tries) * CHUNK:
            return web.Response(status=403)
        response, data = origin.describe(request, exchange)
        response.headers["ETag"] = f'"{tries}"'
        if request.headers.get("If-Match", response.headers["ETag"]) != response.headers["ETag"]:
            return web.Response(status=412)
        await origin.send(request, exchange, response, data)
        return response

    monkeypatch.setattr("edged.background.queue.RETRY_SECONDS", (0.02,) * 5)
    video = await follow_and_upload(home)
    origin.faults[video] = rename_at_each_try
    await home.sync()
    await edge.until(lambda: told(edge) == [("given_up", "ahead")])
    assert 2 * SIZE < sent(origin)[video] <= 4 * SIZE


async def test_a_host_that_is_down_keeps_no_other_from_being_fetched_ahead(edge, home, origin, monkeypatch):
    monkeypatch.setattr("edged.background.ahead.MAX_WAITING", 2)
    monkeypatch.setattr("edged.background.queue.OUTAGE_SECONDS", (60,))
    async with FaultyOrigin() as other:
        other.files["z"], origin.faults = b"z" * 2000, dict.fromkeys("abcde", status(502))
        edge.entries["z"] = Entry("z", f"{other.url}/z", size=2000, source="feed")
        await start_whole_source(edge, "abcde")
        await edge.fetch_planned()
        assert (origin.paths(), other.paths()) == ({"a", "b"}, {"z"})
    origin.faults = {}
    await edge.play("a")  # which shows that the host is back
    await edge.until(edge.queue_is_idle)
    await edge.fetch_planned()
    assert not any(map(edge.live.plan.awaits, "abcdez"))


async def test_a_download_whose_bytes_come_again_is_no_longer_told_as_offline(edge, home, origin, scaled_down):
    video = await follow_and_upload(home)
    origin.faults[video] = status(502)
    await home.publish()
    await fetch_next(edge.live.plan, edge.playback.downloads)
    await edge.until(lambda: told(edge) == [("offline", "ahead")])
    origin.faults[video] = times(1, stall, after=len(origin.asked(video)) + 3)
    await edge.until(lambda: sent(origin)[video] >= 2 * CHUNK)
    await home.beats()
    assert told(edge) == []


async def test_a_batch_that_was_queued_without_a_host_gets_it_at_its_next_try(edge, home, origin):
    """Or no arrival could show that its host is up, and it would never be given up."""
    edge.add_five(2000)
    origin.faults = dict.fromkeys("abcde", status(403))
    await edge.start()
    edge.live.lists.queue.write_soon(key := new_key(), QueuedBatch("a", tuple("abcde")))
    await edge.until(lambda: told(edge) == [("offline", "later")])
    assert edge.live.lists.queue[key].host == origin.url.removeprefix("http://")


async def test_a_decoy_that_is_being_thrown_away_gets_a_batch_for_watch_later(edge, home, origin, scaled_down):
    edge.add_five(SIZE)
    origin.faults = dict.fromkeys("abcde", times(1, held_until(release := asyncio.Event()), after=3))
    await edge.start(cache_size=SIZE)
    await home.put("/later/a")
    await edge.until(lambda: len(origin.log) == 20)
    await home.delete("/later/a")
    await home.put("/later/b")
    await home.beats()
    assert home.stages() == {"b": "LINK"}
    release.set()
    await home.settled()
    assert home.stages() == {"b": "READY"}


async def test_a_circles_video_is_not_sent_by_the_queue_while_the_rounds_fetch_it(edge, home, origin):
    """A grant can come while the fetch before it is ending, and that one is then queued."""
    edge.add("a", 2000)
    origin.faults["a"] = held_until(release := asyncio.Event())
    await edge.start()
    playback, adopted = edge.playback, []
    playback.batches.circle = SimpleNamespace(adopt=adopted.append)
    granted = playback.dispatcher.start(Dispatch.drawn(edge.live.decisions.join_circle("a", 5)))
    playback.downloads.add(new_key(), BatchKind.CIRCLE, ("a",), "a", 5)
    await home.beats()
    release.set()
    assert (adopted, dict(edge.live.lists.queue)) == ([granted], {})


async def test_the_bytes_of_a_batch_that_was_given_up_make_way_for_one_that_goes_on(edge, home, origin):
    await edge.start()
    batches, queue = edge.playback.batches, edge.live.lists.queue
    for key, size in (("waiting", 1 << 30), ("given_up", 2 << 30), ("trial", 1000)):
        saved = SavedMember(key, arrived=[0, size])
        batches.records.put_away[key] = SavedBatch(1, time.time(), key, [saved], False, True, [])
        if key != "trial":
            queue.write_soon(key, QueuedBatch(key, (key,), state=QueueState(key)))
    batches.tidy()
    assert list(batches.records.put_away) == ["waiting", "trial"]


async def test_a_play_while_watch_later_draws_for_its_video_gets_no_second_batch(edge, home, origin, monkeypatch):
    for number in range(30):
        edge.add(f"v{number}", 2000)
    await edge.start()
    decisions, is_drawn, is_on_disk = edge.live.decisions, asyncio.Event(), asyncio.Event()

    async def draw_on_a_slow_disk(video, draw=decisions.draw_for_later):
        batch = await draw(video)
        is_drawn.set()
        await is_on_disk.wait()
        return batch

    monkeypatch.setattr(decisions, "draw_for_later", draw_on_a_slow_disk)
    await home.put("/later/v0")
    await is_drawn.wait()
    playing = asyncio.create_task(edge.play("v0"))
    await edge.until(lambda: edge.playback.misses._starting or playing.done())
    is_on_disk.set()
    assert (await playing).body == origin.files["v0"]
    await home.settled()
    assert len(origin.log) == 5


async def ask_for_a_login(origin, request, exchange):
    return web.Response(text="<!doctype html><title>Log in</title>", content_type="text/html")


@pytest.mark.usefixtures("scaled_down")
async def test_a_captive_portal_uses_up_no_tries_and_no_bytes(edge, home, origin):
    upload = await follow_and_upload(home)
    origin.faults = dict.fromkeys(edge.entries, ask_for_a_login) | {upload: times(1000, ask_for_a_login, after=3)}
    await home.put("/later/b0")
    await home.sync()
    await edge.until(lambda: min(len(origin.asked(video)) for video in (upload, "b0")) > 20)
    assert [batch.failures for batch in edge.live.lists.queue.values()] == [0, 0]
    origin.faults.clear()
    await home.settled()
    assert (home.stages(), upload in edge.live.cached, sent(origin)[upload] // CHUNK) == ({"b0": "READY"}, True, 10)
