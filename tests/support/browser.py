"""A page in headless Chromium, for tests that run on an event loop."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.system import need


@asynccontextmanager
async def browser_page():
    path = need("chromium")
    async with async_playwright() as playwright, await playwright.chromium.launch(executable_path=path) as browser:
        yield await browser.new_page()
