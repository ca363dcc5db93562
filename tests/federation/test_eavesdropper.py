"""What a subscriber to every topic learns from each edge's own messages."""

import numpy as np
import pytest
import scipy

from edged.federation import fixedpoint, masks
from edged.federation.link import Broker
from edged.federation.participation.participant import Rules
from edged.replay.broker import Fleet
from tests.rigs.windows import learner_of, synthetic_window, video_ids
from tests.support.mqtt import overhearing, until

VIDEOS, EDGES = 1000, 3
HEADER, SIGNATURE = 47, 64


async def first_vectors(url, policy):
    """For each edge: which videos it viewed, and the base-rate entries of its first message. There is no noise."""
    learner, rng = learner_of(policy), np.random.default_rng(0)
    fleet = Fleet(Broker(url), Rules(learner, 0.0, EDGES, min_window=0), video_ids(VIDEOS))
    windows = [synthetic_window(rng, VIDEOS, views=1000) for _ in range(EDGES)]
    (cohort,) = fleet.edges
    async with overhearing(url) as heard, fleet.running():
        await fleet.learn(cohort, windows)
        await until(lambda: any(packet.topic.endswith("/end") for packet in heard))
    stride = learner.columns if policy == "ppvf" else 1
    for number, window in enumerate(windows):
        sent = b"".join(p.payload[HEADER:-SIGNATURE] for p in heard if p.topic == f"ppvf/v1/{cohort}/up/edge-{number}")
        yield (
            np.isin(np.arange(VIDEOS), window.videos),
            fixedpoint.decode(np.frombuffer(sent, "<u8"))[::stride][:VIDEOS],
        )


def recovered(viewed, entries):
    """The base-rate recovery: of the entries farthest from the constant, as many as were viewed, how many were?"""
    suspects = np.argsort(-np.abs(entries - np.median(entries)))[: viewed.sum()]
    return viewed[suspects].sum()


@pytest.mark.parametrize("policy", ["ppvf", "ppvf-plus"])
async def test_the_base_rate_recovery_does_no_better_than_chance(mosquitto, policy):
    async for viewed, entries in first_vectors(mosquitto.url, policy):
        by_chance = scipy.stats.hypergeom(VIDEOS, viewed.sum(), viewed.sum())
        assert recovered(viewed, entries) <= by_chance.isf(1e-7) < 0.6 * viewed.sum()


@pytest.mark.parametrize("policy", ["ppvf", "ppvf-plus"])
async def test_the_same_recovery_gets_everything_once_the_masks_are_off(mosquitto, policy, monkeypatch):
    monkeypatch.setattr(masks, "apply", lambda *arguments: None)
    async for viewed, entries in first_vectors(mosquitto.url, policy):
        assert recovered(viewed, entries) == viewed.sum() > 100
