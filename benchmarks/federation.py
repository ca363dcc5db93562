"""The cost of a federated round: for one edge and the coordinator, then for a fleet through Mosquitto.

The traffic is synthetic: Zipf-distributed views, and five fetches for each.
"""

import asyncio
import os
import resource
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import click
import numpy as np

from edged.core.settings import HOUR, Settings
from edged.errors import run_command
from edged.federation.coordination.coordinator import Coordinator, Finished, Progress, Timing
from edged.federation.edge import Release
from edged.federation.framing import Packet
from edged.federation.keys import Cohort, Identity
from edged.federation.link import Broker
from edged.federation.messages import GlobalModel, Outcome
from edged.federation.participation.participant import Participant, Rules, Send
from edged.replay.broker import Fleet
from tests.rigs.brokers import Mosquitto
from tests.rigs.windows import learner_of, synthetic_window, video_ids

COHORT = 25


def one_round(policy: str, videos: int) -> str:
    """One iteration in memory, from receiving the model to the coordinator's step, in processor time."""
    learner, ids, rng = learner_of(policy), video_ids(videos), np.random.default_rng(0)
    boss, *identities = (Identity(f"edge-{number}", os.urandom(32)) for number in range(COHORT + 1))
    cohort = Cohort("bench", boss.card, [identity.card for identity in identities])
    slot_of = {video: slot for slot, video in enumerate(ids)}
    participants = [
        Participant(
            identity, cohort, Rules(learner, Settings.noise), lambda asked: np.array([slot_of[v] for v in asked])
        )
        for identity in identities
    ]
    coordinator = Coordinator(boss, cohort, learner, Progress(GlobalModel(learner.initial(videos), ids)), Timing())
    seconds: dict[object, float] = defaultdict(float)
    down = up = 0
    pending = [*coordinator.connected(0), *coordinator.call(0, 6 * HOUR)]
    while not seconds["step"]:
        packet = pending.pop(0)
        assert isinstance(packet, Packet), packet
        down += len(packet.payload)
        for participant in participants:
            window, started = synthetic_window(rng, videos), time.process_time()
            events = participant.receive(packet, 0)
            released = any(isinstance(event, Release) for event in events)
            sent = list(participant.release(window)) if released else []
            sent += [reply for event in events if isinstance(event, Send) for reply in event.packets]
            seconds[participant] += time.process_time() - started
            up += sum(len(reply.payload) for reply in sent)
            started = time.process_time()
            pending += [event for reply in sent for event in coordinator.receive(reply, 0)]
            seconds["step" if released else "roll"] += time.process_time() - started
    assert pending and all(event.outcome == Outcome.DONE for event in pending if isinstance(event, Finished))
    edge = statistics.median(seconds[participant] for participant in participants)
    figures = f"{edge:8.3f} {seconds['roll'] + seconds['step']:15.3f} {up / COHORT / 1e6:7.2f} {down / 1e6:9.2f}"
    return f"{policy:10} {videos:8,} {figures} {learner.iterations:11}"


async def fleet_round(url: str, edges: int, videos: int) -> str:
    rules = Rules(learner_of(Settings.policy), Settings.noise, min_roster=COHORT, min_window=0)
    fleet, rng = Fleet(Broker(url), rules, video_ids(videos), edges // COHORT), np.random.default_rng(0)
    windows = {name: [synthetic_window(rng, videos) for _ in range(COHORT)] for name in fleet.edges}
    async with fleet.running():
        started = time.perf_counter()
        models = await asyncio.gather(*(fleet.learn(name, windows[name]) for name in fleet.edges))
        seconds = time.perf_counter() - started
    return f"{len(models)} cohorts of {COHORT} at {videos:,} videos finished a round together in {seconds:.1f} s"


@click.command()
@click.option("--edges", type=click.IntRange(COHORT), default=1000, show_default=True, help="In the fleet.")
def main(edges: int) -> None:
    print(f"One round with {COHORT} participants (synthetic traffic; an edge's figures are the median's)")
    print("policy       videos   edge s   coordinator s   up MB   down MB  iterations")
    for policy in "ppvf-plus", "ppvf":
        for videos in 10_373, 100_000:
            print(one_round(policy, videos), flush=True)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (most_files, most_files)
    )  # a socket for each edge, here and in Mosquitto
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        print("Through Mosquitto, with every edge and the coordinator in this one process:")
        print(asyncio.run(fleet_round(broker.url, edges, 10_373)))


if __name__ == "__main__":
    run_command(main, "benchmarks.federation")
