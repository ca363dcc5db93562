"""A visit in Chromium to `edged serve`, in front of the demo's mock site."""

import asyncio
import time
from urllib.parse import urlsplit

import aiohttp
import pytest
from playwright.async_api import expect

from edged.demo.library import EPISODES, SEASONS, make_library
from tests.rigs.daemons import launched
from tests.rigs.peertube import MockSite
from tests.rigs.sites import SiteVideo
from tests.support.browser import FIRST_CUE, PLAYS_AND_SEEKS, browser_page

HOSTILE = "<img src=http://127.0.0.1:1/x onerror=alert(1)>"
expect.set_options(timeout=60_000)


async def until_pictured(url, videos):
    async with aiohttp.ClientSession() as session:
        while True:
            async with session.get(f"{url}/?sort=listed") as answer:
                if (await answer.text()).count('<img src="/thumbnails/') == videos:
                    return
            await asyncio.sleep(0.2)


async def resume_after_reload(page):
    """The first time that the video reports."""
    await page.reload()
    await page.locator("video").evaluate("v => { v.ontimeupdate = () => (window.firstTime ||= v.currentTime) }")
    await page.get_by_role("button", name="Resume at").click()
    await page.wait_for_function("() => window.firstTime")
    return await page.evaluate("() => window.firstTime")


async def test_browse_search_play_seek_reload_and_resume(tmp_path):
    of_demo = make_library(tmp_path, time.time())[: SEASONS * EPISODES + 2]
    videos = [SiteVideo(**{name: value for name, value in vars(one).items() if name != "uuid"}) for one in of_demo]
    show = videos[0].name.removesuffix(" S01E01")
    videos[0].name += f" {HOSTILE}"
    async with MockSite(videos, rate_limit=(1000, 1)) as site:
        (tmp_path / "edged.toml").write_text(
            f'state_dir = "state"\n[[source]]\nurl = "{site.url}"\nfetch_ahead = "none"'
        )
        phone = {"viewport": {"width": 360, "height": 640}}
        async with launched("--config", tmp_path / "edged.toml") as daemon, browser_page(**phone) as page:
            url, hosts, faults = await daemon.ready(), set(), []
            page.on("request", lambda request: hosts.add(urlsplit(request.url.removeprefix("blob:")).netloc))
            page.on("console", lambda message: message.type == "error" and faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(error))
            await until_pictured(url, len(videos))
            site.take_log()

            await page.goto(url)
            await page.wait_for_function("() => document.querySelector('.card img').naturalWidth > 0")
            assert await page.evaluate("() => document.documentElement.scrollWidth") == 360
            await page.keyboard.press("/")
            await page.keyboard.insert_text(show.upper())
            await page.keyboard.press("Enter")
            await page.wait_for_url("**/?q=*")
            await page.get_by_role("region", name="Shows").locator(".card a").press("Enter")
            await page.get_by_role("link", name="Start with S01E01").press("Enter")
            await page.wait_for_url("**/watch?v=*")
            assert (site.log, (await daemon.metrics())['edged_views_total{result="miss"}']) == ([], 0)

            video = page.locator("video")
            await page.keyboard.press("k")
            await video.evaluate(PLAYS_AND_SEEKS)
            await page.get_by_label("Subtitles").select_option("German")
            assert await video.evaluate(FIRST_CUE)
            members = {asked.video.name for asked in site.log}
            assert (len(members), videos[0].name in members) == (5, True)
            assert {asked.video.name for asked in site.log if asked.target.endswith("-de.vtt")} == {
                each.name for each in videos if each.name in members and each.captions
            }

            left_at = await video.evaluate("video => video.currentTime")
            await page.goto(url)
            await page.locator("#resume").get_by_text(HOSTILE).click()
            await page.wait_for_url("**/watch?v=*")
            assert await resume_after_reload(page) == pytest.approx(left_at, abs=0.3)
            await expect(page.get_by_label("Subtitles")).to_have_value("German")

            await video.evaluate("video => { video.currentTime = video.duration - 0.1; video.play() }")
            await page.get_by_role("link", name="Play S01E02").click()
            await expect(page.get_by_role("heading", level=1)).to_have_text(videos[1].name)
            await page.wait_for_function("() => document.querySelector('video').currentTime > 0")

            assert videos[2].hls
            await page.keyboard.press("n")
            await expect(page.get_by_role("heading", level=1)).to_have_text(videos[2].name)
            await video.evaluate(PLAYS_AND_SEEKS)
            assert await video.evaluate(FIRST_CUE)
            assert await resume_after_reload(page) > 3
    assert (hosts - {""}, faults) == ({urlsplit(url).netloc}, [])  # its own controls are data: URLs
