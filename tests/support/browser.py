"""Headless Chromium and Firefox. Neither can look up a name, so neither reaches anything but a test's own servers."""

import json
import os
import signal
import subprocess
import time
import warnings
from contextlib import asynccontextmanager, contextmanager

from playwright.async_api import async_playwright

from tests.support.system import need

CHROMIUM_FLAGS = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-pings"),
    *("--disable-breakpad", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
    "--disable-gpu",
]
FIREFOX_PREFERENCES = {
    "marionette.port": 0,
    "network.dns.disabled": True,
    "network.trr.mode": 5,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "app.update.disabledForTesting": True,
    "app.normandy.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "browser.safebrowsing.update.enabled": False,
    "browser.region.network.url": "",
    "datareporting.policy.dataSubmissionEnabled": False,
    "datareporting.healthreport.uploadEnabled": False,
    "toolkit.telemetry.enabled": False,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    # These only save time.
    "browser.newtabpage.enabled": False,
    "browser.newtab.preload": False,
    "dom.ipc.processPrelaunch.enabled": False,
    "fission.autostart": False,
}
# Functions of a video element, for the page to run. This one gives the picture's width.
PLAYS_AND_SEEKS = """async (video) => {
    const alert = document.querySelector("[role=alert]");
    const playsPast = async (seconds) => {
        while (video.seeking || !video.videoWidth || video.currentTime <= seconds) {
            if (!alert.hidden) throw new Error(`${location}: ${alert.textContent}`);
            await new Promise((resolve) => setTimeout(resolve, 20));
        }
    };
    await playsPast(0);
    video.currentTime = 3.5;
    if (video.paused) await video.play();  // on a slow machine, the clip may have ended by now
    await playsPast(3.5);
    video.pause();
    return video.videoWidth;
}"""
FIRST_CUE = """async (video) => {
    const cue = () => [...video.textTracks].find((track) => track.mode === "showing")?.cues?.[0];
    while (!cue()) await new Promise((resolve) => setTimeout(resolve, 20));
    return cue().text;
}"""


@asynccontextmanager
async def browser_page(**options):
    """A page in Chromium, for tests that run on an event loop."""
    path = need("chromium")
    async with (
        async_playwright() as playwright,
        await playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS) as browser,
    ):
        yield await browser.new_page(**options)


@contextmanager
def firefox(profile):
    """A Marionette session. It blocks, so a test on an event loop drives it from a thread."""
    with warnings.catch_warnings(action="ignore"):
        from marionette_driver.marionette import Marionette
    profile.mkdir()
    lines = (f"user_pref({json.dumps(key)}, {json.dumps(value)});\n" for key, value in FIREFOX_PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    command = [need("firefox-esr"), "--headless", "--marionette", "--no-remote", "--profile", profile, "about:blank"]
    settings = {"HOME": str(profile), "MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1", "MOZ_CRASHREPORTER_DISABLE": "1"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | settings, start_new_session=True, **quiet) as process:
        try:
            port = profile / "MarionetteActivePort"
            while not (port.exists() and port.read_text()):
                assert process.poll() is None, "Firefox did not start"
                time.sleep(0.05)
            driver = Marionette("127.0.0.1", int(port.read_text()))
            driver.start_session()
            try:
                yield driver
            finally:
                driver.delete_session()
        finally:
            os.killpg(process.pid, signal.SIGKILL)
