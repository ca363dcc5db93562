"""The lists on disk, their limits, and who may change them."""

import asyncio
import signal
import sqlite3
import tarfile
from pathlib import Path

import aiohttp
import pytest

from edged.config import load_config
from edged.doctor.link import byte_rates, check_rate_limit
from edged.errors import UserError
from edged.sources.entry import Entry
from edged.store.forget import forget
from edged.store.lists import ListsFile
from tests.rigs.daemons import GeneratedOrigin, launched, write_config

ITEMS = ("/later/secret0", "/following/secret", "/hidden/other", "/history/secret1?time=5&duration=50")


async def fill(home):
    home.add_channels(["secret", "other"])
    await home.edge.start(library={"history": True})
    for path in ITEMS:
        await home.put(path)


def contents(edge):
    lists = edge.live.lists
    return [list(each) for each in (lists.later, lists.following, lists.hidden, lists.history)]


async def test_a_kill_loses_no_list_and_the_batch_that_it_cut_short_goes_on(tmp_path):
    async def ask(method, path):
        async with aiohttp.request(method, daemon.url + path, raise_for_status=True) as answer:
            return await answer.text()

    async with GeneratedOrigin({f"v{number}": 300_000 for number in range(20)}) as origin:
        config = write_config(tmp_path, origin, 'origin.rate_limit = "100kB"')
        header, *rows = origin.catalog().splitlines()
        channels = (f"{row},Channel {number % 10}" for number, row in enumerate(rows))
        (tmp_path / "catalog.csv").write_text("\n".join([f"{header},channel", *channels]))
        async with launched("--config", config) as daemon:
            await daemon.ready()
            for path in ("/following/Channel 1", "/hidden/Channel 2", "/later/v0"):
                await ask("PUT", path)
            while len(set(origin.asked)) < 5:
                await asyncio.sleep(0.02)
            await daemon.stop(signal.SIGKILL)
        members, origin.asked = set(origin.asked), []
        config.write_text(config.read_text().replace("100kB", "100MB"))
        async with launched("--config", config) as daemon:
            await daemon.ready()
            while "Ready to play" not in await ask("GET", "/later"):
                await asyncio.sleep(0.1)
            page = await ask("GET", "/following")
        assert (set(origin.asked), "Unfollow: Channel 1" in page, "Show again: Channel 2" in page) == (
            members,
            True,
            True,
        )


@pytest.mark.parametrize(
    "frozen", sorted(Path(__file__).parents[1].glob("store/state-*.tar.xz")), ids=lambda path: path.name
)
async def test_a_released_state_takes_the_lists(edge, home, frozen, tmp_path):
    with tarfile.open(frozen) as archive:
        archive.extractall(tmp_path / "released", filter="data")
    edge.state = next((tmp_path / "released").rglob("ledger.db")).parent
    await fill(home)
    await edge.start()
    assert [keys[-1] for keys in contents(edge)] == ["secret0", "channel/secret", "other", "secret1"]


@pytest.mark.parametrize("keep_cache", [False, True])
async def test_forget_leaves_nothing_that_tells_the_followed_channel_from_its_stand_in(edge, home, keep_cache):
    await fill(home)
    await home.settled()
    await edge.stop()
    forget(edge.state, keep_cache=keep_cache)
    stored = b"".join(path.read_bytes() for path in edge.state.glob("lists.db*"))
    assert stored.count(b"secret") == stored.count(b"other") == 2
    await edge.start()
    assert contents(edge) == [[], [], [], []]


async def test_a_damaged_file_is_set_aside_and_a_damaged_item_spares_the_others(edge, home, caplog):
    await fill(home)
    await edge.stop()
    with sqlite3.connect(edge.state / "lists.db") as db:
        db.execute("UPDATE items SET record = '[' WHERE list = 'hidden'")
    db.close()
    await edge.start()
    assert contents(edge) == [["secret0"], ["channel/secret"], [], ["secret1"]]
    await edge.stop()
    (edge.state / "lists.db").write_bytes(b"no database" * 1000)
    await edge.start()
    assert (contents(edge), (edge.state / "lists.db.damaged").exists()) == ([[], [], [], []], True)
    assert "lists.db is damaged" in caplog.text
    caplog.clear()


async def test_a_change_that_the_disk_refuses_is_not_made(edge, home, monkeypatch, caplog):
    def refuse(*_):
        raise sqlite3.OperationalError("database or disk is full")

    home.add_channels("ab")
    await edge.start()
    monkeypatch.setattr(ListsFile, "write", refuse)
    for path in ("/following/a", "/hidden/a"):
        assert "disk is full" in await home.put(path, 503)
    assert contents(edge) == [[], [], [], []]
    caplog.clear()


@pytest.mark.parametrize(
    "sender", [{"Origin": "https://other.example"}, {"Origin": "null"}, {"Sec_Fetch_Site": "cross-site"}]
)
async def test_another_sites_page_changes_nothing_even_if_it_may_play(edge, home, sender):
    await fill(home)
    await edge.start(library={"history": True}, players={"cors_origins": ["https://other.example"]})
    before = contents(edge)
    for path in (*ITEMS, "/later/other0", "/history"):
        for method in ("PUT", "DELETE", "OPTIONS"):
            await home.put(path, 403, method, **sender)
        for method in ("GET", "POST"):
            await home.put(path, 405, method)
    assert contents(edge) == before


async def test_the_lists_have_limits_and_take_only_what_the_catalog_has(edge, home, monkeypatch):
    for limit in ("later.MAX_LATER", "following.MAX_FOLLOWED", "household.MAX_HIDDEN", "history.MAX_POSITIONS"):
        monkeypatch.setattr(f"edged.lists.{limit}", 1)
    await fill(home)
    for path in ITEMS:
        await home.put(path)
    for path in ("/later/other0", "/following/other", "/hidden/secret"):
        assert "at most 1 " in await home.put(path, 409)
    await home.put("/history/other0?time=1&duration=9")
    for name in ("later", "following", "hidden", "history"):
        await home.put(f"/{name}/%ff%00", 404)
    for query in ("", "time=nan&duration=1", "time=1&duration=0", "time=-1&duration=inf"):
        await home.put(f"/history/other1?{query}", 400)
    assert contents(edge) == [["secret0"], ["channel/secret"], ["other"], ["other0"]]


@pytest.mark.parametrize("written", ["1-6", "25:00-06:00", "01:00-1:00", "01:00", 5, ""])
def test_hours_that_are_no_part_of_a_day_are_refused(written):
    with pytest.raises(UserError, match=r"origin\.background_hours: .* such as 01:00-06:00"):
        load_config(origin={"background_hours": written})


def test_doctor_warns_of_a_rate_limit_below_a_whole_batch():
    rates = byte_rates([Entry("a", size=1_000_000, duration=10), Entry("b")])
    assert "needs 500.0 kB" in check_rate_limit(load_config(origin={"rate_limit": "499kB"}), rates).found
    assert check_rate_limit(load_config(origin={"rate_limit": "500kB"}), rates) is None
    assert check_rate_limit(load_config(), []) is None
