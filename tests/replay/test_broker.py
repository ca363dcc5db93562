import asyncio
import json

import numpy as np
import pytest

from edged.errors import UserError
from edged.federation.framing import Packet
from edged.federation.link import Broker, connect
from edged.replay.broker import through_broker
from edged.replay.cohort import InProcess
from tests.rigs.windows import learner_of, synthetic_window, video_ids
from tests.support.cohort import assert_same_model
from tests.support.mqtt import mosquitto  # noqa: F401
from tests.support.system import edged, free_port

WINDOWS = [synthetic_window(np.random.default_rng(edge), 200, views=100) for edge in range(4)]


def learned(url, policy, noise=0.0, seed=0):
    with through_broker(url, learner_of(policy), video_ids(200), len(WINDOWS), noise, seed) as cohort:
        return cohort.learn(WINDOWS)


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
def test_without_noise_the_broker_gives_the_in_process_model(mosquitto, policy):  # noqa: F811
    assert_same_model(learned(mosquitto.url, policy), InProcess(learner_of(policy), 200, 0.0, 0).learn(WINDOWS))


def test_the_noise_depends_on_the_seed(mosquitto):  # noqa: F811
    first, same, other = (learned(mosquitto.url, "ppvf-plus", 5.0, seed).sums for seed in (1, 1, 2))
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


async def test_nothing_stays_retained_on_the_broker(mosquitto):  # noqa: F811
    await asyncio.to_thread(learned, mosquitto.url, "ppvf-plus")
    async with connect(Broker(mosquitto.url), "listener") as link:
        await link.subscribe("#")
        await link.send([Packet("last", b"")])
        assert (await link.receive(30)).topic == "last"


def test_a_broker_that_is_down_or_dies_is_one_line(mosquitto):  # noqa: F811
    with pytest.raises(UserError, match="no connection to the broker"):
        learned(f"mqtt://127.0.0.1:{free_port()}", "ppvf")
    with through_broker(mosquitto.url, learner_of("ppvf"), video_ids(200), 4, 0.0, 0) as cohort:
        mosquitto.kill()
        with pytest.raises(UserError, match="no connection to the broker"):
            cohort.learn(WINDOWS)


def test_a_replay_without_noise_has_the_same_figures_through_a_broker(mosquitto, tmp_path):  # noqa: F811
    rng, trace = np.random.default_rng(0), tmp_path / "trace.csv"
    rows = (f"{1_700_000_000 + 60 * minute},v{rng.zipf(1.3) % 80},e{minute % 3}\n" for minute in range(600))
    trace.write_text("time,video,edge\n" + "".join(rows))

    def figures(*flags):
        return json.loads(edged("replay", trace, "--cache", "10%", "--noise", "0", "--json", *flags).stdout)

    in_process = figures()
    assert in_process["hits"] > 0
    assert figures("--broker", mosquitto.url) == in_process
