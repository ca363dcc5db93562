import asyncio
import os
import socket
from contextlib import closing

import numpy as np
import pytest

from cp_coordinator.cli import cli
from cp_coordinator.state import CoordinatorState
from cp_coordinator.videos import CoveredVideos
from edged.core.settings import Settings
from edged.errors import run_command
from edged.federation.link import Broker
from edged.federation.participation.client import federate
from edged.federation.trust import Trust
from edged.replay.broker import SimulatedEdge
from edged.sources.config import SourceConfig, named
from edged.sources.sync.load import load_source
from tests.rigs.windows import learner_of, synthetic_window
from tests.support.cohort import identity
from tests.support.coordinator import coordinating
from tests.support.mqtt import mosquitto, running, until  # noqa: F401
from tests.support.system import free_port


class ViewingEdge(SimulatedEdge):
    async def take_window(self, release):
        return synthetic_window(np.random.default_rng(0), 2, views=3)


@pytest.fixture
def state(tmp_path):
    (tmp_path / "catalog.csv").write_text("id\none\ntwo\n")
    state = CoordinatorState(tmp_path / "boss")
    state.init()
    return state


def clients(state, folder, cohort, url):
    names = [f"{cohort}-{number}" for number in range(3)]
    members = state.enroll(cohort, [Trust(folder / name).init(name) for name in names])
    for name in names:
        Trust(folder / name).join(members)
    return [
        federate(ViewingEdge(), folder / name, Broker(url), Settings(), min_roster=3, min_window=0) for name in names
    ]


async def test_cohorts_and_the_catalog_may_change_while_it_runs(state, tmp_path, mosquitto):  # noqa: F811
    catalog, url = tmp_path / "catalog.csv", mosquitto.url

    def videos(cohort):
        return list(state.load_progress(cohort, learner_of("ppvf-plus")).global_model.videos)

    async with (
        running(*clients(state, tmp_path, "north", url)),
        coordinating(state, url, catalog, "--window", "0.3s", "--refresh", "0.2s") as coordinator,
    ):
        await coordinator.next_done(3, "north")
        catalog.unlink()
        (state.folder / "cohorts" / "broken.json").write_text("{")
        await until(lambda: any("Keeping the last catalog" in line for line in coordinator.journal))
        catalog.write_text("id\nthree\ntwo\none\n")
        async with running(*clients(state, tmp_path, "south", url)):
            await coordinator.next_done(3, "south")
            await until(lambda: videos("north") == videos("south") == ["one", "three", "two"])
        state.revoke("north", "north-0")
        await until(lambda: any("too-few" in line and "not-a-member" in line for line in coordinator.journal))


async def test_it_covers_the_ids_that_an_edge_has_of_the_same_sources_and_outlasts_one_that_fails(state, tmp_path):
    item = '<item><guid>{0}</guid><enclosure url="https://example.org/{0}.mp4" type="video/mp4"/></item>'
    for name in "ab":
        (tmp_path / f"{name}.xml").write_text(f'<rss version="2.0"><channel>{item.format(name)}</channel></rss>')
    sources = named([SourceConfig(url=str(tmp_path / f"{name}.xml")) for name in "ab"])
    expected = ["one", "two", *[(await load_source(source)).entries[0].id for source in sources]]
    for _start in range(2):
        covered = CoveredVideos(str(tmp_path / "catalog.csv"), sources, state.folder / "sources", learner_of("ppvf"))
        with closing(covered):
            assert await covered.load() == sorted(expected)
            (tmp_path / "a.xml").unlink(missing_ok=True)
            assert await covered.load() == sorted(expected)


async def test_it_is_ready_and_feeds_the_watchdog_while_the_broker_is_away_and_stops_cleanly(state, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"edged-test-{os.getpid()}"
        systemd.bind("\0" + name)
        systemd.setblocking(False)
        env = os.environ | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "100000"}
        async with coordinating(state, f"mqtt://127.0.0.1:{free_port()}", tmp_path / "catalog.csv", env=env) as process:
            heard = [await asyncio.get_running_loop().sock_recv(systemd, 99) for _ in range(3)]
            assert heard == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            assert await process.stop() == 0


def refusal(monkeypatch, capsys, state, *flags):
    catalog = state.folder.parent / "catalog.csv"
    arguments = ["--state-dir", state.folder, "--broker", f"mqtt://127.0.0.1:{free_port()}", "--catalog", catalog]
    monkeypatch.setattr("sys.argv", ["cp-coordinator", "serve", *map(str, arguments), *flags])
    with pytest.raises(SystemExit) as end:
        run_command(cli, "cp-coordinator")
    (line,) = capsys.readouterr().err.splitlines()
    assert end.value.code
    return line


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--policy", "lru"], "does not federate"),
        (["--window", "soon"], "is not a duration"),
        (["--window", "0"], "is not between"),
        (["--catalog", "missing.csv"], "cannot read the catalog"),
        (["--catalog", ""], "give the edges' --source"),
        (["--catalog", "", "--source", "missing.xml"], "source missing.xml: "),
        (["--config", "missing.toml"], "No such file"),
        (["--password-file", "missing"], "No such file"),
        (["--broker", "mqtts://127.0.0.1:1", "--ca-file", __file__], "not a usable CA file"),
        (["--state-dir", "missing"], "cp-coordinator init"),
    ],
)
def test_a_bad_start_is_one_line_that_names_the_cause(monkeypatch, capsys, state, flags, cause):
    assert cause in refusal(monkeypatch, capsys, state, *flags)


def test_a_second_coordinator_on_the_same_state_is_refused(monkeypatch, capsys, state):
    with state.serving():
        assert "another cp-coordinator" in refusal(monkeypatch, capsys, state)


def test_a_damaged_model_is_reported_and_left_as_it_is(monkeypatch, capsys, state):
    state.enroll("main", [identity("ann").card])
    path = state.folder / "models" / "main.rates.msgpack"
    path.parent.mkdir()
    path.write_bytes(b"damaged")
    assert f"{path} is damaged" in refusal(monkeypatch, capsys, state)
    assert path.read_bytes() == b"damaged"
