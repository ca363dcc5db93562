"""`edged serve` as its owner runs it."""

import asyncio
import json
import signal
import socket

import aiohttp
import pytest

from edged.daemon.status import summarise
from tests.rigs.crashes import crash_repeatedly
from tests.rigs.daemons import GeneratedOrigin, content, launched, write_config
from tests.rigs.players import catalog_sizes
from tests.support.live_edge import query
from tests.support.system import edged

VIDEO = "video-000007"


@pytest.fixture
async def origin():
    async with GeneratedOrigin(catalog_sizes(30, 1000, 5000)) as origin:
        yield origin


async def play(daemon, video=VIDEO):
    """The answer's Cache-Status, or its status code, once its batch has ended."""
    async with aiohttp.request("GET", f"{daemon.url}/v/{video}") as response:
        body = await response.read()
    if not response.ok:
        return response.status
    assert body == content(video, 0, len(body))
    while (await daemon.metrics())["edged_batches"]:
        await asyncio.sleep(0.02)
    return response.headers["Cache-Status"]


async def test_flags_are_enough_and_a_restart_keeps_the_cache_while_the_catalog_is_away(origin, tmp_path, monkeypatch):
    flags = ("--catalog", f"{origin.url}/catalog.csv", "--state-dir", tmp_path / "state")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "n"))
        manager.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "n"))
        async with launched(*flags) as first:
            await first.ready()
            assert await play(first) == "edged; fwd=miss"
            assert len(set(origin.asked)) == 5
            figures = await first.metrics()
            status = await asyncio.to_thread(edged, "status", "--json", *flags[2:])
            assert await first.stop() == 0
        assert [manager.recv(100), manager.recv(100)] == [b"READY=1", b"STOPPING=1"]
    assert json.loads(status.stdout).items() >= {"state": "running", "policy": "ppvf-plus"}.items()
    assert (figures['edged_misses_total{cover="full"}'], figures["edged_decoys_total"]) == (1, 4)
    assert not any(path.stat().st_mode & 0o077 for path in (tmp_path / "state").rglob("*"))

    origin.asked.clear()
    origin.catalog_status = 500
    async with launched(*flags) as second:
        await second.ready()
        assert (await play(second), origin.asked) == ("edged; hit", [])
        while len(second.journal) < 2:
            await asyncio.sleep(0.02)
        await second.stop(signal.SIGINT)
    summary = summarise(tmp_path / "state")
    assert (summary.total["requests"], summary.hit_ratio) == (2, 0.5)
    assert any("the server answered 500" in warning for warning in summary.warnings)
    assert "video-" not in " ".join([*first.journal, *second.journal, *figures])


async def test_the_catalog_is_followed_and_the_edge_trains_alone(origin, tmp_path):
    async with launched("--config", write_config(tmp_path, origin, '[privacy]\nwindow = "1s"')) as daemon:
        await daemon.ready()
        origin.sizes["newcomer"] = origin.sizes.pop(VIDEO)
        assert await play(daemon, "newcomer") == 404
        (tmp_path / "catalog.csv").write_text(origin.catalog())
        daemon.process.send_signal(signal.SIGHUP)
        while await play(daemon, "newcomer") == 404 or not (tmp_path / "state" / "model.npz").exists():
            await asyncio.sleep(0.05)
        assert await play(daemon) == 404
        await daemon.stop()
    assert summarise(tmp_path / "state").model.source == "local"


async def test_forget_works_while_the_daemon_runs_and_refunds_nothing(origin, tmp_path):
    config, state = write_config(tmp_path, origin, 'policy = "ppvf"'), tmp_path / "state"
    async with launched("--config", config) as daemon:
        url = await daemon.ready()
        await play(daemon)
        ledger = query(state, "SELECT * FROM ledger")
        assert (await asyncio.to_thread(edged, "forget", "--config", config)).returncode == 0
        assert await daemon.ready() == url
        assert not any((state / "media").iterdir())
        assert await daemon.stop() == 0
    assert ledger and query(state, "SELECT * FROM ledger") == ledger
    assert query(state, "SELECT * FROM requests") == query(state, "SELECT * FROM cache") == []


async def test_what_keeps_it_from_starting_is_one_line(origin, tmp_path):
    config = write_config(tmp_path, origin)
    (tmp_path / "typo.toml").write_text('cache_sise = "1GB"')
    other = ("--config", config, "--state-dir", tmp_path / "other")
    async with launched("--config", config) as first:
        address = (await first.ready()).removeprefix("http://")
        for flags, cause in (
            (("--config", config), "another edged is using"),
            ((*other, "--listen", address), f"cannot listen on {address}: Address already in use"),
            ((*other, "--catalog", tmp_path / "none.csv"), "cannot read the catalog"),
            (("--config", tmp_path / "typo.toml"), "did you mean cache_size?"),
            (other[2:], "no catalog"),
        ):
            async with launched(*flags) as refused:
                await refused.reading
                assert await refused.process.wait() == 1
            assert len(refused.journal) == 1
            assert cause in refused.journal[0]
        assert await play(first) == "edged; fwd=miss"


async def test_sigkill_under_load_loses_no_charge_and_leaves_the_cache_whole(tmp_path):
    findings = await crash_repeatedly(tmp_path, kills=4, videos=2000)
    assert findings.faults == []
    assert findings.decoys_checked > 0
