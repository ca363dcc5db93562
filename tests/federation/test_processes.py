"""Daemons, a coordinator and Mosquitto as separate processes."""

import asyncio
import contextlib
import shutil
import signal
from collections import Counter, defaultdict

import aiohttp
import numpy as np
import pytest

from cp_coordinator.state import CoordinatorState
from edged.core.model import Window
from edged.core.settings import Settings
from edged.daemon.status import summarise
from edged.federation import framing, noise
from edged.federation.link import Broker
from edged.federation.messages import Roster, unpack
from edged.federation.participation.client import federate
from edged.federation.trust import Trust
from edged.replay.broker import SimulatedEdge
from edged.replay.cohort import InProcess
from tests.rigs.daemons import GeneratedOrigin, launched, write_config
from tests.rigs.windows import learner_of, synthetic_window, video_ids
from tests.support.cohort import assert_same_model, kind
from tests.support.coordinator import coordinating
from tests.support.mqtt import overhearing, running, until
from tests.support.system import edged

VIDEOS = video_ids(60)


class IdleEdge(SimulatedEdge):
    async def take_window(self, release):
        return synthetic_window(np.random.default_rng(0), len(VIDEOS), views=0, hours=release.span / 3600)


class Deployment:
    def __init__(self, folder, origin, url, stack):
        self.folder, self.origin, self.url, self.stack = folder, origin, url, stack
        self.state, self.daemons = CoordinatorState(folder / "coordinator"), {}

    def enroll(self, names, config):
        self.state.init()
        for name in names:
            write_config(
                self.folder / name, self.origin, f'{config}\n[federation]\nbroker = "{self.url}"\nmin_window = 0'
            )
        trusts = {name: Trust(self.folder / name / "state") for name in names}
        cohort = self.state.enroll("main", [trust.init(name) for name, trust in trusts.items()])
        for trust in trusts.values():
            trust.join(cohort)

    async def start(self, *names):
        for name in names:
            self.daemons[name] = await self.stack.enter_async_context(
                launched("--config", self.folder / name / "edged.toml")
            )
        for name in names:
            await self.daemons[name].ready()
            await until(lambda name=name: any("In cohort" in line for line in self.daemons[name].journal))

    def client(self, name, policy="ppvf-plus", edge=None):
        """A peer in this process, which costs a second less than a daemon."""
        edge, state = edge or IdleEdge(), self.folder / name / "state"
        return federate(edge, state, Broker(self.url), Settings(policy), min_roster=3, min_window=0)

    async def coordinate(self, *flags):
        catalog = f"{self.origin.url}/catalog.csv"
        return await self.stack.enter_async_context(coordinating(self.state, self.url, catalog, *flags))

    async def first_window(self, size):
        """The model of a coordinator that has none yet, after one window that spans the last hour."""
        shutil.rmtree(self.state.folder / "models", ignore_errors=True)
        coordinator = await self.coordinate("--window", "1h")
        await coordinator.next_done(size)
        await coordinator.stop()
        return self.state.load_progress("main", learner_of("ppvf-plus")).global_model.model

    async def play(self, name, video):
        async with aiohttp.request(
            "GET", f"{self.daemons[name].url}/v/{VIDEOS[video]}", raise_for_status=True
        ) as answer:
            await answer.read()


@pytest.fixture
async def site(tmp_path, mosquitto):
    async with GeneratedOrigin(dict.fromkeys(VIDEOS, 100)) as origin, contextlib.AsyncExitStack() as stack:
        yield Deployment(tmp_path, origin, mosquitto.url, stack)


async def test_three_daemons_give_the_in_process_model_and_a_killed_one_never_sends_its_views_again(site):
    site.enroll("abc", "[privacy]\nnoise = 0")
    await site.start(*"abc")
    rng, windows = np.random.default_rng(0), []
    for name in "abc":
        views, before = rng.choice(12, 5, replace=False), len(site.origin.asked)
        for video in views:
            await site.play(name, video)
            await until(lambda: len(site.origin.asked) % (1 + Settings.prefetch) == 0)
        fetched = [VIDEOS.index(video) for video in site.origin.asked[before:]]
        windows.append(Window(1.0, np.ones(5), views, np.array(fetched)))
    await site.daemons["a"].stop()  # so that its views are certainly on disk
    await site.start("a")
    assert_same_model(await site.first_window(3), InProcess(learner_of("ppvf-plus"), len(VIDEOS), 0, 0).learn(windows))

    await site.daemons["a"].stop(signal.SIGKILL)
    await site.start("a")
    await site.play("a", 40)
    assert np.flatnonzero((await site.first_window(3)).sums).tolist() == [40]


class GatedEdge(IdleEdge):
    """An edge that can hold a round open, after the others have sent and before it does."""

    def __init__(self):
        super().__init__()
        self.open, self.held = asyncio.Event(), None
        self.open.set()

    async def take_window(self, release):
        if len(release.roster) == 4:  # on a busy machine an edge may miss a roll call
            self.held = release
            await self.open.wait()
            self.held = None
        return await super().take_window(release)

    @contextlib.asynccontextmanager
    async def mid_round(self, heard, cards):
        self.open.clear()
        await until(lambda: self.held)
        window, others = self.held.window, set(self.held.roster) - {"gate"}
        await until(lambda: {name for name, part in vectors(heard, cards) if part.round.window == window} == others)
        yield
        self.open.set()


def vectors(heard, cards):
    sent = [(framing.Topic.parse(packet.topic).edge, packet) for packet in heard if kind(packet) == "up"]
    return [(name, framing.unseal(cards[name], packet)) for name, packet in sent]


async def test_after_an_edge_the_coordinator_or_the_broker_is_killed_in_mid_round_the_next_window_succeeds(
    site, mosquitto
):
    site.enroll([*"abc", "gate"], 'policy = "ppvf"')
    await site.start("a")
    cohort = Trust(site.folder / "a" / "state").load()[1]
    cards, gate = {card.name: card for card in cohort.edges}, GatedEdge()
    clients = site.client("b", "ppvf"), site.client("c", "ppvf"), site.client("gate", "ppvf", gate)
    flags = "--policy", "ppvf", "--window", "1s", "--patience", "4s"
    async with overhearing(site.url) as heard, running(*clients):
        coordinator = await site.coordinate(*flags)
        await coordinator.next_done(4)

        async with gate.mid_round(heard, cards):
            await site.daemons["a"].stop(signal.SIGKILL)
        await coordinator.next_done(3)
        assert [end for end in coordinator.windows() if end[1]][-2:] == [("missing-vector", 4), ("done", 3)]
        await site.start("a")

        async with gate.mid_round(heard, cards):
            await coordinator.stop(signal.SIGKILL)
        learned = site.state.load_progress("main", learner_of("ppvf")).global_model.model.windows
        coordinator = await site.coordinate(*flags)
        await coordinator.next_done(4)
        assert site.state.load_progress("main", learner_of("ppvf")).global_model.model.windows > learned > 1

        async with gate.mid_round(heard, cards):
            mosquitto.kill()
            await site.play("a", 7)
            mosquitto.start()
        await coordinator.next_done(4)
        assert "interrupted" in dict(coordinator.windows())

    rosters = defaultdict(set)
    for part in (framing.unseal(cohort.coordinator, packet) for packet in heard if kind(packet) == "roster"):
        rosters[part.round.window].add(unpack(part.body, Roster).names)
    assert {len(names) for names in rosters.values()} == {1}
    assert set(Counter((name, part.round) for name, part in vectors(heard, cards)).values()) == {1}


async def test_status_says_why_nothing_is_sent_and_later_what_was_spent(site):
    site.enroll("abc", "")
    await site.start("a")
    state = site.folder / "a" / "state"
    async with running(site.client("b")):
        coordinator = await site.coordinate("--window", "1s")
        await until(lambda: "only 2 answered" in summarise(state).federation.detail)
        shown = await asyncio.to_thread(edged, "status", "--state-dir", state)
        assert "Sending nothing: its minimum roster is 3 edges, and only 2 answered the roll call." in shown.stdout
        async with running(site.client("c")):
            await coordinator.next_done(3)
            rounds = await until(lambda: (rounds := summarise(state).rounds).done and rounds)
    assert (rounds.epsilon, rounds.delta) == (noise.epsilon(Settings.noise, 3), noise.DELTA)
