"""Following, as the origin and the household see it. The channels are made up."""

import asyncio
import shutil
import time

import pytest
from msgspec.structs import replace

from edged.background import ahead
from edged.store.forget import forget
from tests.support.origin import status, times

CHANNELS = "abcdefghijklmnop"


def channels_in(log):
    return {target[1] for target, _, _ in log}


async def terms(library, channel):
    return " ".join((await library.page(f"/?channel={channel}")).find_class("terms")[0].text_content().split())


async def fetched_channels(home, number, names=CHANNELS):
    """Every channel uploads once."""
    home.take_log()
    for channel in names:
        home.upload(channel, number)
    await home.sync()
    return channels_in(home.take_log())


@pytest.mark.parametrize(
    "limits",
    [{}, {"cache_size": 14_000}, {"origin": {"daily_decoy_allowance": 21_000}}],
    ids=["free", "cache", "allowance"],
)
async def test_the_origins_log_is_the_same_whichever_of_the_five_is_followed(edge, home, origin, limits):
    home.add_channels(CHANNELS)
    await edge.start(**limits)
    await home.put("/following/a")
    await home.delete("/following/a")
    (tie,) = edge.live.lists.ties.values()
    five, before, first_state = [each.name for each in tie.channels], dict(edge.entries), edge.state
    await edge.stop()
    origin.faults[f"{five[1]}4"] = times(1, status(403))
    logs = []
    for turn, followed in enumerate(five):
        edge.entries = dict(before)
        shutil.copytree(first_state, first_state.with_name(f"state-{followed}"))
        await home.start_afresh(followed, **limits)
        await home.put(f"/following/{followed}")
        for number in (3, 4, 5, 6):
            for place, channel in enumerate(CHANNELS):
                home.upload(channel, number, size=1500 + 100 * place)
            await home.sync()
            await home.sync()
            for _ in range(turn if f"{followed}{number}" in edge.live.cached else 0):
                await edge.play(f"{followed}{number}")
            if number == 3:
                await edge.start(**limits)
                await home.put(f"/following/{five[turn - 1]}")  # its stand-in
                await home.delete(f"/following/{five[turn - 1]}")
            elif number == 4:
                await home.delete(f"/following/{followed}")
            elif number == 5:
                await home.put(f"/following/{followed}")
        logs.append(home.take_log())
    assert logs == [logs[0]] * 5
    assert (len(five), channels_in(logs[0])) == (5, set(five))
    if not limits:
        assert {target for target, _, _ in logs[0]} == {f"/{each}{number}" for each in five for number in (3, 4, 6)}


async def test_following_and_misses_use_the_same_stand_ins(edge, home, origin):
    home.add_channels(CHANNELS)
    await edge.start()
    await edge.play("a0")
    of_miss = channels_in(home.take_log())
    await home.put(f"/following/{max(of_miss)}")
    assert await fetched_channels(home, 3) == of_miss

    other = min(set(CHANNELS) - of_miss)
    await home.put(f"/following/{other}")
    of_follow = await fetched_channels(home, 4) - of_miss
    await edge.play(f"{other}0")
    assert (len(of_follow), channels_in(home.take_log())) == (5, of_follow)


async def test_stand_ins_upload_too_and_outlast_a_new_name_and_forget(edge, home):
    home.add_channels("abcde")
    for silent in "fghijklmnop":
        home.upload(silent, 0, days_old=400)
    await edge.start()
    await home.put("/following/a")
    assert await fetched_channels(home, 3) == set("abcde")
    edge.entries |= {video: replace(entry, channel="z") for video, entry in edge.entries.items() if video[0] == "b"}
    edge.add("b4", 2000, channel="z", released=time.time())
    await home.sync()
    assert channels_in(home.take_log()) == {"b"}

    await edge.stop()
    forget(edge.state, keep_cache=False)
    await edge.start()
    assert await fetched_channels(home, 5, "acdefgh") == set()
    await home.put("/following/a")
    assert await fetched_channels(home, 6, "acdefghijklmnop") == set("acde")


async def test_old_videos_that_a_sync_finds_late_are_no_uploads_and_undated_ones_are(edge, home):
    home.add_channels("abcde")
    await edge.start()
    await home.put("/following/a")
    await home.sync()
    home.upload("a", 3, days_old=20)
    home.upload("b", 3, days_old=1)
    edge.add("c3", 2000, channel="c")
    await home.sync()
    assert [target for target, _, _ in home.take_log()] == ["/b3", "/c3"]


async def test_uploads_wait_for_the_background_hours(edge, home, origin, monkeypatch):
    monkeypatch.setattr(ahead, "CHECK_SECONDS", 0.01)
    home.add_channels("abcde")
    await edge.start(origin={"background_hours": "13:00-14:00"})
    await home.put("/following/a")
    home.upload("b", 3)
    await home.publish()
    tomorrow = time.localtime(time.time() + 86400)[:3]
    edge.live.clock.now = lambda: time.mktime((*tomorrow, 12, 0, 0, 0, 0, -1))
    job = asyncio.create_task(ahead.fetch_ahead(edge.live.plan, edge.playback.downloads))
    await home.beats()
    assert origin.log == []
    edge.live.clock.now = lambda: time.mktime((*tomorrow, 13, 0, 0, 0, 0, -1))
    await edge.until(lambda: "b3" in edge.live.cached)
    job.cancel()


async def test_a_show_is_followed_among_shows_and_leads_the_front_page(edge, home, library):
    def add_episodes(number):
        for show in "abcdefgh":
            edge.add(f"{show}{number}", 2000, series=f"Show {show}", episode=number, released=time.time() + number - 9)

    add_episodes(1)
    await edge.start()
    await home.put("/following/Show%20a?kind=channel", 404)
    await home.put("/following/Show%20a")
    add_episodes(2)
    await home.sync()
    assert ("a2" in edge.origin.paths(), len(edge.origin.paths())) == (True, 5)
    assert await library.listed("/", "//main/section[1]") == ["a2", "a1"]


async def test_the_page_says_beforehand_what_it_costs_and_hides(edge, home, library):
    home.add_channels("abcdef")  # each has 6 kB in two months
    await edge.start()
    assert "About 15.0 kB a month. The provider has to guess which of 5 channels" in await terms(library, "a")
    assert not (edge.state / "lists.db").exists()
    await home.put("/following/a")
    five = await fetched_channels(home, 3, "abcdef")
    assert "No more downloads" in await terms(library, max(five))
    assert "the provider can tell that you follow it" in await terms(library, min(set("abcdef") - five))


async def test_uploads_that_do_not_fit_the_cache_are_told_of(edge, home, library):
    home.add_channels("abcde")
    await edge.start(cache_size=7000)
    await home.put("/following/a")
    assert await fetched_channels(home, 3, "abcde") == set("cde")
    await edge.until(lambda: edge.live.health.uploads_without_room == 2)
    assert "no room for 2 uploads" in (await library.page("/following")).find_class("notice")[0].text_content()


async def test_fresh_edges_fetch_the_same_five_whichever_of_them_they_follow_even_if_one_is_unlike_all(edge, home):
    home.add_channels(CHANNELS)
    for number in range(10, 40):
        home.upload("k", number, days_old=number)
    before, logs = dict(edge.entries), {}
    for followed in "kabcd":
        edge.entries = dict(before)
        await home.start_afresh(followed)
        await home.put(f"/following/{followed}")
        logs[followed] = await fetched_channels(home, 3)
    assert logs == {followed: set("kabcd") for followed in "kabcd"}


@pytest.mark.parametrize(("policy", "is_warned"), [("ppvf-plus", False), ("ppvf", True)])
async def test_the_page_warns_where_a_miss_would_not_have_the_stand_ins(edge, home, library, policy, is_warned):
    home.add_channels("abcde")
    await edge.start(policy=policy)
    assert ("gives it away" in await terms(library, "a")) == is_warned


async def test_a_name_may_be_copied_from_the_address_of_its_page(edge, home):
    home.add_channels(["Tide Pools", "C++", "A + B"])
    await edge.start()
    for name in ("Tide+Pools", "C++", "A+%2B+B"):
        await home.put(f"/following/{name}")
    assert list(edge.live.lists.following) == ["channel/Tide Pools", "channel/C++", "channel/A + B"]
    await home.delete("/following/Tide+Pools")
    assert list(edge.live.lists.following) == ["channel/C++", "channel/A + B"]


async def test_without_dates_the_upload_that_was_found_last_leads_the_front_page(edge, home, library):
    for number in range(12):
        edge.add(f"a{number}", 2000, channel="a")
    await edge.start()
    await home.put("/following/a")
    edge.add("upload", 2000, channel="a")
    await home.publish()
    await edge.until(lambda: edge.live.catalog.entry("upload"))
    assert (await library.listed("/", "//main/section[1]"))[0] == "upload"


async def test_a_new_upload_that_has_given_way_to_newer_ones_is_told_of(edge, home, library):
    home.add_channels("abcde")
    await edge.start(cache_size=5000)
    await home.put("/following/a")
    assert [await fetched_channels(home, 3, channel) for channel in "abc"] == [{"a"}, {"b"}, {"c"}]
    assert "a3" not in edge.live.cached
    await edge.until(lambda: edge.live.health.uploads_without_room == 1)
    assert "no room for 1 upload" in (await library.page("/following")).find_class("notice")[0].text_content()


async def test_of_two_follows_in_one_tie_the_first_shows_the_cost(edge, home, library):
    home.add_channels("abcde")
    await edge.start()
    for channel in "ab":
        await home.put(f"/following/{channel}")
    assert "a month" in await terms(library, "a")
    assert "No more downloads" in await terms(library, "b")


async def test_of_two_follows_in_one_tie_neither_the_beginning_nor_the_end_of_one_shows(edge, home):
    """Uploads wait to be fetched at each change, so one that moved the tie's start would drop them."""
    home.add_channels("abcde")
    before = dict(edge.entries)

    async def requests_with(name, *changes):
        edge.entries = dict(before)
        await home.start_afresh(name)
        await home.put("/following/a")
        for uploader, change in zip("cd", changes, strict=True):
            home.upload(uploader, 3)
            await home.publish()
            for method, channel in change:
                await home.put(f"/following/{channel}", method=method)
        await home.sync()
        return home.take_log()

    alone = await requests_with("alone", [], [])
    assert sorted(target for target, _, _ in alone) == ["/c3", "/d3"]
    assert await requests_with("both stay", [("PUT", "b")], []) == alone
    assert await requests_with("first ends", [("PUT", "b")], [("DELETE", "a")]) == alone
    assert await requests_with("second ends", [("PUT", "b")], [("DELETE", "b")]) == alone
