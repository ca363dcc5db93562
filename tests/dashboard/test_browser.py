"""One visit in Chromium, through every page. Each visit loads megabytes of scripts, so test_pages.py has the rest."""

import os
from contextlib import suppress
from urllib.parse import urlsplit

from playwright.async_api import TimeoutError as PlaywrightTimeout
from playwright.async_api import expect

from edged.replay.compare.results import dump_comparison
from tests.rigs.dashboard import CHART, running_dashboard
from tests.support.browser import browser_page
from tests.support.dashboard import MARKUP, comparison, use_edge
from tests.support.live_edge import Bench

expect.set_options(timeout=60_000)


async def tables_fit_a_phone(page):
    wide = page.viewport_size
    await expect(page.locator(".rows").first).to_be_attached()
    await page.set_viewport_size({"width": 360, "height": 740})
    fits = "table => table.scrollWidth <= table.clientWidth && table.clientWidth <= 360"
    await page.wait_for_function(f"() => [...document.querySelectorAll('.rows')].every({fits})")
    await page.set_viewport_size(wide)


async def test_from_the_login_through_an_empty_state_to_every_page(tmp_path):
    await use_edge(Bench(tmp_path / "made" / "home"))
    async with Bench(tmp_path / "made" / "unused").open():
        pass
    state = tmp_path / "state"
    (tmp_path / "password").write_text("a long password")
    (tmp_path / "other.json").write_text('{"format": "other", "version": 1}')
    (tmp_path / "compare.json").write_bytes(dump_comparison(comparison()))
    flags = ("--state-dir", state, "--password-file", tmp_path / "password", "--note", MARKUP)
    with running_dashboard(*flags, env=os.environ | {"HOME": str(state)}) as url:  # as under systemd
        async with browser_page(viewport={"width": 1200, "height": 600}, reduced_motion="reduce") as page:
            requests, blocked = [], []
            page.on("request", lambda request: requests.append(request.url))
            page.on("websocket", lambda socket: requests.append(socket.url))
            page.on("console", lambda message: "Content Security" in message.text and blocked.append(message.text))

            await page.goto(url)
            await page.get_by_label("Password").fill("a long password")
            await page.keyboard.press("Enter")
            await expect(page.locator(".verdict")).to_contain_text("start edged serve")
            await expect(page.locator(".aside").first).to_have_text(MARKUP)
            (tmp_path / "made").rename(state)
            before = {file: file.read_bytes() for file in state.glob("*/*.db")}
            await expect(page.get_by_role("group", name="Hit rate")).to_contain_text("of 201 views")
            library = page.get_by_role("link", name="Open the library")
            await expect(library).to_have_attribute("href", "http://127.0.0.1:8080/")

            async def visit(title, selector, count):
                link = page.get_by_role("link", name=title, exact=True)
                if title in ("Federation", "Replay"):
                    await expect(link).to_be_hidden()
                    await page.get_by_test_id("stTopNavSection").filter(visible=True).first.click()
                    link = page.get_by_test_id("stTopNavDropdownLink").filter(has_text=title)
                await link.click()
                await expect(page.get_by_role("heading", level=1)).to_have_text(title)
                await expect(page.locator(selector)).to_have_count(count)
                await expect(page.get_by_test_id("stException")).to_have_count(0)

            await visit("Sources", ".heading", 2)
            await visit("Cache", "[aria-label='Cached videos'] tbody tr", 6)
            await visit("Budget", CHART, 2)
            await visit("Federation", "[aria-label='Rounds'] tbody tr", 2)
            await visit("Replay", ".notice:has-text('Nothing is open')", 1)
            await page.locator("input[type=file]").set_input_files(tmp_path / "other.json")
            await expect(page.locator(".notice.bad")).to_have_text("other.json: not a file that edged compare wrote")
            await page.locator("input[type=file]").set_input_files(tmp_path / "compare.json")
            await expect(page.locator(f"{CHART} text", has_text="0.1%").last).to_be_visible()
            ticks = await page.locator(f"{CHART} text", has_text="%").all_text_contents()
            assert len(set(ticks)) == len(ticks) > 2  # up to a rate of 0.1%
            await tables_fit_a_phone(page)

            await visit("What the provider sees", ".batch", 25)
            await expect(page.get_by_role("group", name="Real video spotted")).to_be_visible(timeout=150_000)
            await visit("Overview", CHART, 3)
            await page.set_viewport_size({"width": 360, "height": 740})
            await expect(page.locator(".verdict")).to_be_in_viewport(ratio=1)
            await page.wait_for_function("() => document.querySelector('[data-testid=stMain]').scrollWidth <= 360")
            while not await page.get_by_text("The charts appear with the first view").is_visible():
                with suppress(PlaywrightTimeout):  # the menu closes if the page is drawn again under it
                    await page.get_by_role("combobox", name="Edge").click()
                    await page.get_by_role("option", name="unused").click(timeout=3000)
                    await page.get_by_text("The charts appear with the first view").wait_for()
    assert {urlsplit(each).netloc for each in requests if "://" in each[:9]} == {urlsplit(url).netloc}
    assert blocked == []
    assert {file: file.read_bytes() for file in before} == before
    assert not list(state.glob(".*"))
