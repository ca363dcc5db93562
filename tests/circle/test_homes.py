"""What viewers and origins see of a circle, through a real broker."""

import asyncio

import pytest

from edged.background import downloads, queue
from edged.circle.plays import CirclePlays
from edged.daemon.status import summarise
from edged.daemon.status_text import render
from edged.lists import later
from edged.sources.entry import Caption
from tests.playback.films import CHUNK, CHUNKS, add_films, sent
from tests.rigs.circle_audit import broker_log, circle_scene, judge_circle, watch_scene
from tests.rigs.circles import CircleHome
from tests.rigs.link import media_playlist
from tests.support.origin import held_until, stall, status, times

pytestmark = pytest.mark.usefixtures("scaled_down")


@pytest.fixture
async def trio(homes):
    await homes.build(3)
    homes.films = add_films(homes)
    homes.add("clip", 500)
    return homes


async def begin(homes, **keys):
    await homes.start(**keys)
    await homes.until_present()


async def settled(homes):
    """Each edge's requests, once they are all the same and have come to rest."""
    earlier = None
    async with asyncio.timeout(30):
        while (requests := homes.requests()) != earlier or requests.count(requests[0]) < len(homes):
            earlier = requests
            await asyncio.sleep(0.4)
    return requests[0]


def chunk(number):
    return f"bytes={number * CHUNK}-{(number + 1) * CHUNK - 1}"


async def test_all_fetch_count_and_store_alike_and_the_next_play_is_a_hit_everywhere(trio):
    await begin(trio)
    assert (await trio[0].get("/v/a")).body == trio.films["a"]
    await trio.until_cached("a")
    assert await settled(trio) == [("a", chunk(number)) for number in range(CHUNKS)]
    for _ in range(3):
        assert "hit" in (await trio[1].get("/v/a")).headers["Cache-Status"]
    assert len(trio[1].origin.log) == CHUNKS
    assert len({edge.live.allowance.used_today() for edge in trio}) == 1
    counts = [edge.live.core.predictor.counts.tolist() for edge in trio]
    assert counts[0] == counts[1] == counts[2]
    assert [len(edge.live.core.view_videos) for edge in trio] == [1, 3, 0]  # what a cohort gets
    for edge, views in zip(trio, ([(0,)], [(1,)] * 3, []), strict=True):
        assert await edge.query("SELECT hit FROM requests") == views
        assert await edge.query("SELECT cover, edges FROM batches") == [("circle", 3)]
    summary = summarise(trio[2].state)
    assert (summary.circle.present, summary.circle.fewest_joined, summary.warnings) == (3, 3, [])
    assert "3 of 3 edges are present (home-00, home-01, home-02)" in render(summary)


async def test_a_sample_a_seek_and_a_resumed_play_after_a_restart_are_the_same_at_every_edge(trio, monkeypatch):
    monkeypatch.setattr("edged.circle.agreement.TRIAL_ROUNDS", 4)
    await begin(trio)
    film = trio.films["a"]
    assert (await trio[0].get("/v/a", Range="bytes=0-99")).body == film[:100]
    assert (await trio[0].get("/v/a", Range=f"bytes={20 * CHUNK}-{20 * CHUNK + 9}")).body == film[20 * CHUNK :][:10]
    assert await settled(trio) == [("a", chunk(number)) for number in (0, 1, 20, 21)]
    await asyncio.sleep(1)
    await begin(trio)
    assert (await trio[2].get("/v/a")).body == film
    await trio.until_cached("a")
    await settled(trio)
    assert sent(trio[1].origin, "a")[0] < len(film) + CHUNK


async def test_two_plays_at_once_with_segments_and_captions(homes):
    await homes.build(3)
    for edge in homes:
        edge.origin.files |= {"0.ts": b"G" * 188, "en.vtt": b"WEBVTT\n\n00:00.000 --> 00:01.000\nHello\n"}
        edge.add("show", media_playlist(["0.ts"]), "show.m3u8", captions=(Caption("en", f"{edge.origin.url}/en.vtt"),))
    clip = homes.add("clip", 500)
    await begin(homes)
    playlist, other = await asyncio.gather(homes[0].get("/v/show"), homes[1].get("/v/clip"))
    assert other.body == clip
    assert (await homes[0].get(next(word for word in playlist.body.decode().split() if "/s/" in word))).status == 200
    await homes.until_cached("show")
    assert [edge.origin.paths() for edge in homes] == [{"show.m3u8", "0.ts", "en.vtt", "clip"}] * 3


async def test_a_viewer_who_has_it_all_still_moves_an_edge_that_is_slow(trio):
    """Or a seek in the slow edge's requests would be its own viewer's."""
    await begin(trio)
    released = asyncio.Event()
    trio[2].origin.faults["a"] = times(1, held_until(released), after=2)
    await trio[0].get("/v/a", Range="bytes=0-99")
    trio[0].playback.batches.circle.agreement.finish(next(iter(trio[0].playback.batches.circle._relays)), 2e9)
    await trio.until_cached("a", trio[0], trio[1])
    await asyncio.sleep(0.3)
    await trio[0].get("/v/a", Range=chunk(30))
    await trio[0].until(lambda: trio[2].playback.at_hand("a").position > 0)
    released.set()
    await trio.until_cached("a")
    assert trio.requests()[2][3] == ("a", chunk(30))


async def test_a_video_that_too_few_have_or_can_afford_goes_out_among_decoys(trio):
    data = trio[0].add("own", 500)
    await trio.start(trio[0], trio[1])
    await trio.start(trio[2], origin={"daily_decoy_allowance": 0})
    await trio.until_present()
    assert (await trio[0].get("/v/own")).body == data
    assert (await trio[1].get("/v/clip")).status == 200
    assert [await edge.query("SELECT cover FROM batches") for edge in trio] == [[("full",)], [("full",)], []]
    assert trio[2].origin.log == []


@pytest.mark.parametrize(("when_spent", "fate"), [("bare", "alone, with no cover"), ("refuse", "it will not play")])
async def test_the_watch_page_does_not_promise_the_circle_to_an_edge_that_cannot_join_in(trio, when_spent, fate):
    await begin(trio, origin={"daily_decoy_allowance": 0, "when_spent": when_spent})
    page = (await trio[0].get("/watch?v=clip")).body.decode()
    assert (fate in page, "In the circle" in page) == (True, False)
    assert (await trio[0].get("/v/clip")).status == (200 if when_spent == "bare" else 503)
    assert [edge.origin.paths() for edge in trio] == [{"clip"} if when_spent == "bare" else set(), set(), set()]


async def test_a_flood_of_wishes_is_capped(trio):
    await trio.start(trio[0])
    await trio.start(*trio[1:], players={"misses_per_minute": 2})
    await trio.until_present()
    for video in "abc":
        await trio[0].get(f"/v/{video}", Range="bytes=0-9")
    assert trio[1].origin.paths() == {"a", "b"}


@pytest.mark.parametrize(("when_short", "answer", "fetched"), [("decoys", 200, 5), ("wait", 503, 0)])
async def test_without_the_broker_an_edge_does_as_its_owner_says_and_then_returns(
    trio, when_short, answer, fetched, monkeypatch
):
    await begin(trio, circle={"when_short": when_short})
    assert "all 3 edges" in (await trio[0].get("/watch?v=clip")).body.decode()
    trio.broker.kill()
    await trio.until_present(trio[0])
    page = (await trio[0].get("/watch?v=clip")).body.decode()
    assert ("among 4 decoys" if fetched else "will not play") in page
    with monkeypatch.context() as patch:
        patch.setattr("edged.circle.plays.PATIENCE_SECONDS", 6 if fetched else 0.8)
        assert (await trio[0].play("clip")).status == answer
    assert len(trio[0].origin.paths()) == fetched
    trio.broker.start()
    await trio.until_present()
    await trio[1].get("/v/a", Range="bytes=0-9")
    await trio[2].until(lambda: trio[2].origin.paths() == {"a"})


async def test_what_the_circle_has_begun_never_goes_on_alone_and_the_viewer_is_told(trio, monkeypatch, request):
    monkeypatch.setattr("edged.circle.agreement.TRIAL_ROUNDS", 0)
    await begin(trio)
    await trio[0].get("/v/a", Range="bytes=0-9")
    await asyncio.sleep(1)
    trio.broker.kill()
    request.getfixturevalue("impatient")
    refusal = await trio[0].get("/v/a", Range=chunk(20))
    assert (refusal.status, b"began in the circle" in refusal.body) == (503, True)
    await trio.start(trio[0])
    assert (await trio[0].get("/v/a")).status == 503
    assert trio.requests() == [[("a", chunk(0)), ("a", chunk(1))]] * 3


async def test_a_trial_is_fetched_whole_when_a_member_leaves_and_one_that_was_away_catches_up(homes):
    await homes.build(4)
    add_films(homes)
    await begin(homes)
    await homes[0].get("/v/a", Range="bytes=0-9")
    await homes[3].stop()
    await homes.until_cached("a", *homes[:3])
    await homes.until_present(*homes[:3])
    await homes[1].get("/v/b")
    await homes.start(homes[3])
    for video in "ab":
        await homes.until_cached(video)
    assert homes[3].origin.paths() == {"a", "b"}


async def test_an_edge_that_stops_before_its_first_byte_catches_up(homes):
    await homes.build(4)
    add_films(homes)
    await begin(homes)
    homes[3].origin.faults["a"] = times(1, stall)
    await homes[0].get("/v/a", Range="bytes=0-9")
    await homes[3].until(lambda: homes[3].origin.log)
    await homes.start(homes[3])
    await homes.until_cached("a")


async def test_an_edge_catches_up_on_a_video_that_comes_into_its_catalog_late(homes):
    """Or it alone would lack the video, and be named when the circle fetched that again."""
    await homes.build(4)
    homes.add("old", 500)
    for edge in homes[:3]:
        edge.add("new", 500)
    await begin(homes)
    late = homes[3]
    await homes[0].get("/v/new")
    await late.until(lambda: late.playback.batches.circle.agreement.minutes.owed)
    assert (late.origin.log, len(late.playback.batches.circle.backlog)) == ([], 0)
    late.add("new", 500)
    await homes.start(late)
    await homes.until_cached("new")


async def test_an_origin_that_fails_one_edge_learns_nothing_from_what_follows(trio, nobody_leaves, monkeypatch):
    monkeypatch.setattr(queue, "RETRY_SECONDS", (0,))
    await begin(trio)
    agreement = trio[0].playback.batches.circle.agreement
    for video, failing in ("a", trio[0]), ("b", trio[1]):  # the watcher's, and another's
        failing.origin.faults[video] = status(403)
        with monkeypatch.context() as patch:
            patch.setattr(downloads.Downloads, "step", lambda _: None)  # the viewer is denied before the retry begins
            await trio[0].get(f"/v/{video}", Range="bytes=0-9")
            await failing.until(lambda: failing.playback.batches.failed.of(video))  # noqa: B023
            del failing.origin.faults[video]
            again, denied_by = asyncio.create_task(trio[0].get(f"/v/{video}", Range="bytes=0-9")), agreement.round + 6
            await trio[0].until(lambda: agreement.round >= denied_by)  # noqa: B023
        assert (await again).status == 206
    for video in "ab":
        await trio.until_cached(video)
    a, b = ([len(edge.origin.asked(video)) for edge in trio] for video in "ab")
    assert (a[0], a[1], a[2]) == (b[1], b[0], b[2])


async def test_a_viewer_can_try_again_what_failed_everywhere(trio, monkeypatch):
    monkeypatch.setattr(queue, "RETRY_SECONDS", ())
    await begin(trio)
    for edge in trio:
        edge.origin.faults["clip"] = status(403)
    assert (await trio[0].get("/v/clip")).status == 502
    await settled(trio)
    for edge in trio:
        edge.origin.faults.clear()
    assert (await trio[0].get("/v/clip")).status == 200
    await trio.until_cached("clip")


async def test_the_audit_catches_a_watcher_that_fetches_on_its_own(homes, nobody_leaves, monkeypatch):
    async def fetch_first(plays, video, found, bring=CirclePlays.bring):
        plays._fetches._begin(plays._catalog.entry(video), 1)
        return await bring(plays, video, found)

    monkeypatch.setattr(CirclePlays, "bring", fetch_first)
    await homes.build(5)
    scene = circle_scene(20)
    for edge in homes:
        edge.origin.files |= scene.files
        for top in scene.tops:
            edge.add(top.partition(".")[0], scene.files[top], top)
    await begin(homes)
    seen = [CircleHome(edge.url, edge.origin) for edge in homes]
    async with broker_log(homes.broker.url) as publications:
        views = await watch_scene(seen, scene, at_once=5)
    assert "time of the first request: least" in judge_circle(seen, scene, views, publications, 0.9999).caught_by


def add_shows(homes):
    for show in "pqrstuvwxyz":
        for number in 1, 2, 3:
            homes.add(f"{show}{number}", 500, series=show, episode=number, duration=1)


async def test_the_next_episode_and_watch_later_go_through_the_circle(trio):
    add_shows(trio)
    await begin(trio)
    await trio[0].get("/v/p1")
    await trio.until_cached("p2")
    assert (await trio[1].get("/later/a", "PUT")).ok
    await trio.until_cached("a")
    assert {path for path, _ in await settled(trio)} == {"p1", "p2", "a"}


async def test_watch_later_wishes_off_the_edges_own_beat(trio, monkeypatch):
    """The provider can learn the beat's phase, and sees in which round a wish came."""
    beats, delays, clock = [], [], asyncio.get_running_loop().time

    def note_beat(watch_later, step=later.WatchLater.step):
        beats.append((watch_later, clock()))
        return step(watch_later)

    def note_wish(plays, video, found, bring=CirclePlays.bring):
        delays.append(clock() - max(time for its, time in beats if its.items))
        return bring(plays, video, found)

    monkeypatch.setattr(later.WatchLater, "step", note_beat)
    monkeypatch.setattr(CirclePlays, "bring", note_wish)
    monkeypatch.setattr(later._RANDOM, "uniform", lambda low, high: 0.3 * high)
    await begin(trio)
    assert (await trio[0].get("/later/clip", "PUT")).ok
    await trio.until_cached("clip")
    assert delays[0] > 0.25 * downloads.BEAT_SECONDS


async def test_watch_later_waits_for_a_circle_that_is_short(trio, impatient, monkeypatch):
    monkeypatch.setattr("edged.lists.later.ASK_AGAIN_SECONDS", 1.5)
    await trio.start(trio[0], circle={"when_short": "wait"})
    assert (await trio[0].get("/later/a", "PUT")).ok
    while b"Waiting until the circle" not in (await trio[0].get("/later")).body:
        await asyncio.sleep(0.1)
    assert trio[0].origin.log == []
    await trio.start(*trio[1:])
    await trio.until_cached("a")
    assert {path for path, _ in await settled(trio)} == {"a"}


async def test_a_show_of_the_circle_goes_on_alone_beside_its_other_shows_and_then_stays_with_them(trio):
    add_shows(trio)
    await begin(trio, privacy={"next_episode": False})
    await asyncio.gather(*(trio[seat % 3].get(f"/v/{show}1") for seat, show in enumerate("pqrst")))
    await settled(trio)
    trio.broker.kill()
    await trio.until_present(trio[0])
    await trio[0].play("p2")
    trio.broker.start()
    await trio.until_present()
    await trio[0].play("p3")
    assert trio[0].origin.paths() == {f"{show}{number}" for show in "pqrst" for number in (1, 2, 3)}
    assert trio[1].origin.paths() == {f"{show}1" for show in "pqrst"}


async def test_ffmpeg_can_open_a_second_segment_while_the_first_is_coming(homes):
    await homes.build(3)
    released = asyncio.Event()
    for edge in homes:
        edge.origin.files |= {"0.ts": b"G" * 188, "1.ts": b"G" * 376}
        edge.origin.faults["0.ts"] = held_until(released)
        edge.add("show", media_playlist(["0.ts", "1.ts"]), "show.m3u8")
    await begin(homes)
    first, second = (word for word in (await homes[0].get("/v/show")).body.decode().split() if "/s/" in word)
    waiting = asyncio.create_task(homes[0].get(first))
    await asyncio.sleep(0.1)
    async with asyncio.timeout(5), homes[0].open(second, User_Agent="Lavf/59") as early:
        released.set()
        assert (len(await early.read()), len((await waiting).body)) == (376, 188)


async def test_a_known_player_gets_its_lead_at_once_and_then_a_steady_flow(trio):
    await begin(trio)
    async with trio[0].open("/v/a", User_Agent="mpv 0.35") as answer:
        await answer.content.readexactly(4 * CHUNK)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(answer.content.readexactly(30 * CHUNK), 0.3)
    assert not any("a" in edge.live.cached for edge in trio)
