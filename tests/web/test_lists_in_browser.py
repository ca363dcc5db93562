"""Watch later, following and the home's history in Chromium, in front of a mock site with generated clips."""

import asyncio
import signal
import time

import pytest
from aiohttp import web
from playwright.async_api import expect

from edged.core.settings import DAY
from edged.demo.clips import make_mp4
from tests.rigs.daemons import launched
from tests.rigs.peertube import MockSite
from tests.rigs.sites import SiteVideo
from tests.support.browser import browser_page
from tests.support.origin import held_until
from tests.web.test_browser import until_pictured

WIDE, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 640}
CHANNELS = ("Bakery", "Canals", "Dunes", "Engines", "Ferns", "Glaciers", "Harbours")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_mp4(tmp_path_factory.mktemp("clip") / "video.mp4", seconds=4).parent


def uploads(clip, turn, published):
    size = (clip / "video.mp4").stat().st_size
    return [
        SiteVideo(10 * turn + number, f"{name} {'abcd'[turn] * 3}", published, 4, clip, size, channel=name, hls=False)
        for number, name in enumerate(CHANNELS)
    ]


async def look(page, path):
    """It must fit at both widths. The pictures are for whoever wants to see them."""
    for name, size in (("wide", WIDE), ("phone", PHONE)):
        await page.set_viewport_size(size)
        assert await page.evaluate("() => document.documentElement.scrollWidth") == size["width"]
        await page.screenshot(path=f"{path}-{name}.png")


async def play(page, seconds):
    await page.get_by_role("button", name="Play", exact=True).click()
    await page.wait_for_function(f"() => document.querySelector('video').currentTime > {seconds}")


async def test_keep_a_video_and_follow_a_channel_and_play_both_without_the_origin(tmp_path, clip):
    videos = [video for turn in range(3) for video in uploads(clip, turn, time.time() - (40 - 10 * turn) * DAY)]
    async with MockSite(videos, rate_limit=(1000, 1)) as site:
        (tmp_path / "edged.toml").write_text(
            f'state_dir = "state"\nlibrary.history = true\n[[source]]\nurl = "{site.url}"\nfetch_ahead = "none"'
        )
        async with launched("--config", tmp_path / "edged.toml") as daemon, browser_page(viewport=WIDE) as page:
            url, faults = await daemon.ready(), []
            page.on("console", lambda message: message.type == "error" and faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(error))
            await until_pictured(url, len(videos))

            await page.goto(f"{url}/?channel=Dunes")
            await expect(page.locator(".terms")).to_contain_text("a month. The provider has to guess which of 5")
            await look(page, tmp_path / "channel")
            await page.get_by_role("button", name="Follow", exact=True).click()
            await expect(page.get_by_role("button", name="Unfollow")).to_be_focused()
            await page.get_by_role("link", name="Dunes aaa").click()
            await page.get_by_role("button", name="Watch later", exact=True).click()
            await expect(page.get_by_role("button", name="Remove from Watch later")).to_be_visible()
            await look(page, tmp_path / "watch")
            await page.get_by_role("link", name="Later", exact=True).click()
            await expect(page.locator(".stage")).to_have_text("Ready to play")
            await look(page, tmp_path / "later")
            batch = {asked.video.channel for asked in site.take_log() if asked.video}

            site.videos |= {video.uuid: video for video in uploads(clip, 3, time.time())}
            daemon.process.send_signal(signal.SIGHUP)
            await until_pictured(url, len(site.videos))
            while len(list(tmp_path.glob("state/media/*.layout"))) < 10:
                await asyncio.sleep(0.1)
            assert {asked.video.name for asked in site.log if asked.video} == {f"{name} ddd" for name in batch}

            site.intercept = lambda _: web.Response(status=503)
            site.take_log()
            await page.get_by_role("link", name="Dunes aaa").click()
            await play(page, 1)
            await expect(page.get_by_role("button", name="Watch later", exact=True)).to_be_visible()
            await page.goto(url)
            await page.get_by_role("region", name="New in Following").locator(".card a").first.click()
            await expect(page.get_by_role("heading", level=1)).to_have_text("Dunes ddd")
            await play(page, 0)
            await page.locator("video").evaluate("video => { video.pause(); video.currentTime = 2 }")

            other_device = await page.context.browser.new_page()
            while "2 left" not in await other_device.locator("body").inner_text():
                await other_device.goto(url)
            await expect(other_device.locator("#resume b")).to_have_text("Dunes ddd")
            await expect(other_device.get_by_role("link", name="Dunes aaa").first).to_contain_text("Watched")
            await look(other_device, tmp_path / "front")
            await page.get_by_role("link", name="Following").click()
            await look(page, tmp_path / "following")
    assert (site.log, faults) == ([], [])


async def test_a_line_that_is_too_slow_is_told_of_and_watch_later_takes_over(edge, origin, clip, tmp_path):
    for video in "abcde":
        edge.add(video, (clip / "video.mp4").read_bytes(), f"{video}.mp4", title=f"Film {video}", duration=4)
    origin.faults["a.mp4"] = held_until(release := asyncio.Event())
    await edge.start(origin={"timeout": "60s"})
    async with browser_page() as page:
        await page.clock.install()
        await page.goto(f"{edge.url}/watch?v=a")
        await page.get_by_role("button", name="Play", exact=True).click()
        await page.clock.run_for(7000)
        await expect(page.get_by_text("too slow to play")).to_be_visible()
        await look(page, tmp_path / "slow")
        await page.get_by_role("button", name="Stop, and watch later").click()
        await expect(page.get_by_role("button", name="Play", exact=True)).to_be_visible()
        release.set()
        await expect(page.get_by_role("link", name="Ready to play")).to_be_visible()
    assert [len(origin.asked(f"{video}.mp4")) for video in "abcde"] == [1] * 5


async def test_a_notice_goes_when_the_page_is_renewed_after_its_cause_has_gone(edge):
    edge.add("a", b"x", "a.mp4")
    await edge.start()
    (damaged := edge.state / "lists.db.damaged").touch()
    await edge.live.save()
    async with browser_page() as page:
        await page.goto(f"{edge.url}/watch?v=a")
        await expect(page.get_by_label("Needs attention")).to_contain_text("lost some or all")
        damaged.unlink()
        await edge.live.save()
        await page.get_by_role("button", name="Watch later", exact=True).click()
        await expect(page.get_by_label("Needs attention")).to_be_hidden()
