"""The edge's client and the coordinator's service, through real brokers."""

import math
import time

import numpy as np
import pytest

from edged.core.settings import Settings
from edged.federation.coordination.coordinator import Coordinator, Progress, Timing
from edged.federation.coordination.service import Service
from edged.federation.framing import Packet
from edged.federation.keys import Cohort
from edged.federation.link import Broker, connect, keep_trying
from edged.federation.messages import GlobalModel, Outcome
from edged.federation.participation.client import federate
from edged.federation.trust import Trust
from edged.replay.broker import SimulatedEdge
from tests.rigs.windows import learner_of, synthetic_window, video_ids
from tests.support.cohort import identity
from tests.support.mqtt import running, until
from tests.support.system import free_port

VIDEOS = 10_000  # enough for a model and a vector in several parts


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("edged.federation.participation.client._RELOAD_SECONDS", 0.1)


class Site:
    """Edges with keys on disk, and a coordinator that calls the roll when told to."""

    def __init__(self, folder, url, names="abc"):
        self.folder, self.broker, self.ends = folder, Broker(url), []
        self.edges = {name: SimulatedEdge() for name in names}
        boss, learner = identity("coordinator"), learner_of("ppvf-plus")
        self.cohort = Cohort("home", boss.card, [Trust(folder / name).init(name) for name in names])
        progress = Progress(GlobalModel(learner.initial(VIDEOS), video_ids(VIDEOS)), closed_at=0.0)
        self.coordinator = Coordinator(boss, self.cohort, learner, progress, Timing(math.inf, patience=20))
        self.service = Service(self.broker, lambda _, finished: self.ends.append(finished))
        self.service.add(self.coordinator)

    def join(self):
        for name in self.edges:
            Trust(self.folder / name).join(self.cohort)
        return self

    def running(self):
        clients = (
            federate(edge, self.folder / name, self.broker, Settings(), min_roster=3, min_window=0)
            for name, edge in self.edges.items()
        )
        return running(keep_trying(self.service.session, lambda error: None), *clients)

    async def all_are(self, state):
        await until(lambda: all(edge.status and edge.status.state == state for edge in self.edges.values()))

    async def call(self):
        await self.service.online.wait()
        await until(lambda: all(edge.model and edge.status.state != "offline" for edge in self.edges.values()))
        for edge in self.edges.values():
            edge.window = synthetic_window(np.random.default_rng(0), VIDEOS, views=10)
        self.service.dispatch(self.coordinator, self.coordinator.call(time.time(), 3600))

    async def window(self):
        self.ends.clear()
        await self.call()
        return (await until(lambda: self.ends))[0]


async def test_clients_outlast_a_broker_that_is_down_at_the_start_and_restarts(tmp_path, mosquitto):
    site = Site(tmp_path, mosquitto.url).join()
    mosquitto.kill()
    async with site.running():
        for windows in 1, 2:
            await site.all_are("offline")
            assert mosquitto.url in site.edges["a"].status.detail
            mosquitto.start()
            await site.all_are("ready")
            assert (await site.window()).outcome == Outcome.DONE
            await until(lambda windows=windows: all(edge.model.windows == windows for edge in site.edges.values()))
            mosquitto.kill()


async def test_joining_and_revoking_take_effect_without_a_restart(tmp_path, mosquitto):
    site = Site(tmp_path, mosquitto.url, "abcd")
    async with site.running():
        await site.all_are("unenrolled")
        assert "edged join" in site.edges["a"].status.detail
        site.join()
        assert (await site.window()).roster == tuple("abcd")
        Trust(tmp_path / "a").revoke("b")
        assert (await site.window()).roster == tuple("acd")


async def test_junk_is_counted_in_the_status_and_a_round_still_finishes(tmp_path, mosquitto):
    site = Site(tmp_path, mosquitto.url).join()
    async with connect(site.broker, "junk") as link:
        await link.send([Packet("ppvf/v1/home/down/roster", bytes(200), retained=True)])
        async with site.running():
            await site.all_are("ready")
            await site.service.online.wait()
            await link.send([Packet("ppvf/v1/home/down/what", b""), Packet("ppvf/v1/other/up/a", b"")])
            assert (await site.window()).outcome == Outcome.DONE
    assert site.edges["a"].status.refusals == {"forged": 1, "unexpected-topic": 1}
    assert site.service.refusals == {"unexpected-topic": 1}


async def test_an_edge_that_cannot_record_a_window_sends_no_view_saves_the_round_and_sits_out(tmp_path, mosquitto):
    site = Site(tmp_path, mosquitto.url, "abcd").join()
    edge, failed = site.edges["a"], []

    async def full_card(release):
        failed.append("No space left on device")
        raise OSError(failed[0])

    async def fault():
        return "".join(failed)

    edge.take_window, edge.fault = full_card, fault
    async with site.running():
        assert (await site.window())[1:3] == (Outcome.DONE, tuple("abcd"))
        await until(lambda: (edge.status.state, "No space left" in edge.status.detail) == ("withholding", True))
        await site.call()
        await until(lambda: len(site.coordinator._window.answers) == 3)
        site.service.dispatch(site.coordinator, site.coordinator.tick(time.time() + 60))
        await until(lambda: site.ends[1:])
    assert (site.ends[1][1:3], len(failed)) == ((Outcome.DONE, tuple("bcd")), 1)


async def test_an_edge_that_shares_few_videos_with_the_coordinator_says_so_until_its_catalog_changes(
    tmp_path, mosquitto
):
    site = Site(tmp_path, mosquitto.url).join()
    edge = site.edges["a"]
    slots = np.where(np.arange(VIDEOS) < 3, np.arange(VIDEOS), -1)
    edge.catalog, edge.slots_of = np.ones(500, bool), lambda videos: slots
    async with site.running():
        await until(lambda: edge.status and edge.status.state == "mismatched")
        assert "has 3 of this edge's 500 videos" in edge.status.detail
        edge.catalog, slots = np.ones(VIDEOS, bool), np.arange(VIDEOS)
        await site.all_are("ready")
        assert len(edge.model.rows) == VIDEOS


@pytest.mark.parametrize(("settings", "cause"), [(Settings("lru"), "does not federate"), (Settings(noise=99), "noise")])
async def test_settings_that_cannot_federate_are_reported(tmp_path, settings, cause):
    edge, broker = SimulatedEdge(), Broker(f"mqtt://127.0.0.1:{free_port()}")
    async with running(federate(edge, tmp_path, broker, settings, min_roster=3, min_window=0)):
        assert cause in (await until(lambda: edge.status)).detail
