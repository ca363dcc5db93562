"""Watch later, as the origin and the household see it. The videos are random bytes."""

import asyncio
import time
from collections import Counter

import pytest

from edged.daemon.status import summarise
from edged.daemon.status_text import render
from tests.playback.films import CHUNK, CHUNKS, add_films, sample, sent
from tests.support.origin import behave, held_until, status, times


def requests(origin):
    return Counter((exchange.path, exchange.headers.get("Range")) for exchange in origin.log)


async def test_a_video_comes_in_a_whole_batch_and_then_plays_without_a_request(edge, home, origin, scaled_down):
    films = add_films(edge)
    await edge.start()
    await home.put("/later/c")
    await home.put("/later/c")
    await home.settled()
    assert (sent(origin), home.stages()) == ([CHUNKS * CHUNK] * 5, {"c": "READY"})
    home.take_log()
    assert (await edge.play("c", User_Agent="Mozilla/5.0")).body == films["c"]
    await sample(edge, "c")
    assert home.stages() == {"c": "READY"}
    await edge.play("c", User_Agent="mpv")
    await home.put("/later/a")  # cached as a decoy
    await home.settled()
    assert (home.stages(), origin.log) == ({"a": "READY"}, [])


@pytest.mark.parametrize("failures", [1, 3])
async def test_a_failing_member_is_tried_again_alike_whichever_is_wanted(edge, home, origin, failures):
    edge.add_five(5000)

    async def fail_in_some_batches(*asked):
        (batch,) = edge.live.lists.queue.values()
        return await (status(403) if batch.failures < failures else behave)(*asked)

    origin.faults["b"] = fail_in_some_batches
    logs, stages = [], {}
    for wanted in "ab":
        await home.start_afresh(wanted)
        await home.put(f"/later/{wanted}")
        await home.settled()
        logs.append({asked: count for asked, count in requests(origin).items() if asked[0] != "b"})
        stages |= home.stages()
    assert logs[0] == logs[1]
    assert len(origin.asked("c")) == min(failures + 1, 3)
    assert stages == {"a": "READY", "b": "READY" if failures == 1 else "FAILED"}


async def test_a_failed_video_says_why_and_another_try_has_the_same_members(edge, home, origin, library):
    for number in range(30):
        edge.add(f"v{number}", 2000)
    origin.faults["v0"] = status(403)
    await edge.start()
    await home.put("/later/v0")
    await home.settled()
    assert "403" in (await library.page("/later")).find_class("stage")[0].text
    members = origin.paths()
    home.take_log()
    del origin.faults["v0"]
    await home.put("/later/v0")
    await home.settled()
    assert (origin.paths(), len(members), home.stages()) == (members, 5, {"v0": "READY"})


@pytest.mark.parametrize("records", ["kept", "lost"])
@pytest.mark.usefixtures("soon_stored")
async def test_a_batch_ends_alike_after_a_removal_and_a_restart(edge, home, origin, scaled_down, records):
    add_films(edge)
    logs = []
    for wanted in "ab":  # the one has arrived by then, and the other has not
        await home.start_afresh(wanted)
        origin.faults["b"] = held_until(release := asyncio.Event())
        await home.put(f"/later/{wanted}")
        await edge.until(lambda: all(map(edge.live.cached.__contains__, "acde")))
        await home.delete(f"/later/{wanted}")
        await edge.stop()
        for path in edge.state.glob("media/unfinished/*") if records == "lost" else ():
            path.unlink()
        release.set()
        home.take_log()
        await edge.start()
        await home.settled()
        logs.append(requests(origin))
        assert (origin.paths(), sent(origin, "b")) == (set("abcde"), [CHUNKS * CHUNK])
    assert logs[0] == logs[1]


@pytest.mark.usefixtures("soon_stored")
async def test_the_next_batch_waits_for_the_last_member_and_not_for_the_wanted_one(edge, home, origin):
    release = asyncio.Event()
    for number in range(1, 30):
        edge.add(f"v{number}", 2000)
        origin.faults[f"v{number}"] = held_until(release)
    edge.add("v0", 2000)
    await edge.start()
    await home.put("/later/v0")
    await edge.until(lambda: len(origin.paths()) == 5 and "v0" in edge.live.cached)
    second = min(set(edge.entries) - origin.paths())
    await home.put(f"/later/{second}")
    await home.beats()
    assert (len(origin.paths()), home.stages()[second]) == (5, "LINK")
    release.set()
    await home.settled()
    assert (len(origin.paths()), set(home.stages().values())) == (10, {"READY"})


async def test_an_outage_costs_one_batch_and_not_the_whole_queue(edge, home, origin, monkeypatch):
    monkeypatch.setattr("edged.background.queue.HOLD_SECONDS", (600,))
    for number in range(30):
        edge.add(f"v{number}", 2000)
        origin.faults[f"v{number}"] = status(403)
    await edge.start()
    for video in edge.entries:
        await home.put(f"/later/{video}")
    await edge.until(lambda: len(origin.log) > 5 * 3 * 5)  # more tries than a failing video gets
    (batch,) = edge.live.lists.queue.values()
    assert (len(origin.paths()), batch.failures, set(home.stages().values())) == (5, 0, {"OUTAGE"})
    assert [(trouble.state, trouble.count) for trouble in edge.live.health.downloads] == [("offline", 1)]
    origin.faults.clear()
    await home.settled()
    assert (set(home.stages().values()), edge.live.health.downloads) == ({"READY"}, ())


async def test_a_video_that_the_cache_declined_is_kept_from_the_batch_that_is_running(edge, home, origin, scaled_down):
    add_films(edge)
    await edge.start(cache_size=CHUNKS * CHUNK)
    await home.put("/later/e")
    await home.settled()
    origin.faults["a"] = times(CHUNKS, held_until(release := asyncio.Event()), after=CHUNKS - 1)
    home.take_log()
    playing = asyncio.create_task(edge.play("a"))
    await edge.until(lambda: len(origin.asked("a")) == CHUNKS)
    await home.delete("/later/e")
    await home.put("/later/a")
    await edge.until(lambda: edge.live.lists.later["a"].is_served)
    release.set()
    await playing
    await home.settled()
    assert (list(edge.live.cached.sizes()), len(origin.asked("a"))) == (["a"], CHUNKS)


async def test_a_video_that_was_sampled_goes_on_in_the_batch_of_its_trial(edge, home, origin, scaled_down):
    add_films(edge, "abcdefghijkl")
    await edge.start()
    await sample(edge, "a")
    members = origin.paths()
    await home.put("/later/a")
    await home.settled()
    assert (origin.paths(), sent(origin, members)) == (members, [CHUNKS * CHUNK] * 5)
    assert home.stages() == {"a": "READY"}


async def test_it_waits_for_the_hours_and_for_the_allowance_and_never_goes_bare(edge, home, origin):
    edge.add_five(2000)
    await edge.start(origin={"background_hours": "23:00-06:00", "daily_decoy_allowance": 1, "when_spent": "bare"})

    def set_clock(day, hour):
        edge.live.clock.now = lambda: time.mktime((2030, 1, day, hour, 0, 0, 0, 0, -1))

    set_clock(1, 6)
    await home.put("/later/a")
    await home.beats()
    assert home.stages() == {"a": "HOURS"}
    set_clock(3, 2)
    edge.live.allowance.spend(1)
    await home.beats()
    assert (home.stages(), origin.log) == ({"a": "ALLOWANCE"}, [])
    set_clock(5, 23)
    await home.settled()
    assert (home.stages(), origin.paths()) == ({"a": "READY"}, set("abcde"))


async def test_what_is_kept_outlasts_other_viewing_and_what_does_not_fit_is_told(edge, home, library):
    for number in range(40):
        edge.add(f"v{number}", 2000, size=2000)
    await edge.start(cache_size=5000, policy="lru")
    await home.put("/later/v0")
    await home.put("/later/v1")
    assert "takes 2.0 kB, and Watch later has 1.0 kB" in await home.put("/later/v2", 409)
    await home.settled()
    await home.delete("/later/v1")
    for number in range(2, 8):
        await edge.play(f"v{number}")
    assert set(edge.live.cached.sizes()) == {"v0", "v7"}
    await edge.start(cache_size=3000)
    assert home.stages() == {"v0": "READY"}
    home.take_log()
    await edge.start(cache_size=1000)
    await home.beats()
    assert "no longer in the cache" in (await library.page("/later")).text_content()
    assert edge.origin.log == []


async def test_a_video_of_unknown_size_that_does_not_fit_is_fetched_once(edge, home, origin):
    edge.add_five(5000)
    await edge.start(cache_size=3000)
    await home.put("/later/a")
    await home.settled()
    assert ("no room" in home.lists.later.standings.of("a").problem, sent(origin)) == (True, [5000] * 5)


async def test_a_followed_upload_gets_no_batch_of_its_own(edge, home, origin):
    home.add_channels("abcde")
    await edge.start()
    await home.put("/following/a")
    video = home.upload("a", 9)
    await home.publish()
    await home.put(f"/later/{video}")
    await edge.until(lambda: home.stages() == {video: "AWAITS_PLAN"})
    await home.beats()
    await home.sync()
    assert (home.stages(), origin.paths()) == ({video: "READY"}, {video})


@pytest.mark.parametrize("kept_by", ["later", "following"])
async def test_playing_a_kept_episode_sends_no_early_batch(edge, home, origin, kept_by):
    def add_episodes(number, released):
        for show in "abcdefgh":
            edge.add(f"{show}{number}", 2000, duration=0.1, series=f"Show {show}", episode=number, released=released)

    add_episodes(1, time.time() - 60 * 86400)
    await edge.start()
    if kept_by == "following":
        await home.put("/following/Show%20a")
    add_episodes(2, time.time())
    await home.sync()
    add_episodes(3, time.time())
    await home.publish()
    if kept_by == "later":
        await home.put("/later/a2")
        await home.settled()
    home.take_log()
    await edge.play("a2")
    await edge.until(lambda: not edge.playback.next_episodes._tasks)
    await edge.playback.batches.idle()
    assert origin.log == []


async def test_the_wanted_videos_bytes_count_as_traffic_although_its_play_is_a_hit(edge, home):
    edge.add_five(2000)
    await edge.start()
    await home.put("/later/a")
    await home.settled()
    await edge.play("a")
    totals = edge.totals()
    assert (totals["hits"], totals["full_cover"], totals["miss_bytes"] + totals["decoy_bytes"]) == (1, 1, 5 * 2000)
    await edge.live.save(fully=True)
    assert "Watch later and next episodes count here" in render(summarise(edge.state))
