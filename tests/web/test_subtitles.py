"""The watch page's menu of subtitles, in Chromium."""

from playwright.async_api import expect

from edged.demo.library import make_clip
from tests.rigs.daemons import launched
from tests.rigs.peertube import MockSite
from tests.rigs.sites import site_videos
from tests.support.browser import FIRST_CUE, browser_page


async def test_a_subtitle_that_is_both_in_the_master_and_a_file_is_offered_once(tmp_path):
    (video,) = site_videos(1, clip=make_clip(tmp_path, 20), seconds=20)
    async with (
        MockSite([video], version=8) as site,
        launched("--source", site.url, "--state-dir", tmp_path / "state") as daemon,
        browser_page() as page,
    ):
        watch = f"{await daemon.ready()}/watch?v={site.url[7:].replace(':', '_')}~{video.uuid}"
        while "<track " not in await (await page.goto(watch)).text():
            await page.wait_for_timeout(200)
        await page.locator("#play").click()
        await page.wait_for_function("() => document.querySelector('video').currentTime > 0")
        await expect(page.get_by_label("Subtitles").locator("option")).to_have_count(2)
        await page.get_by_label("Subtitles").select_option(index=1)
        assert await page.locator("video").evaluate(FIRST_CUE)
