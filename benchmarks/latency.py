"""The latency of hits while the daemon trains or takes part in a round, beside its latency in between.

One client asks for a cached 4 kB video every millisecond or so. The daemon's own records say when it was learning:
from the closing of a window until the next model was on disk. A round has three daemons and goes through Mosquitto.
"""

import asyncio
import http.client
import os
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

import click
import numpy as np

from cp_coordinator.state import CoordinatorState
from edged.errors import UserError, run_command
from edged.federation.files import read_cohort
from edged.federation.trust import Trust
from edged.state_files import MODEL_FILE
from edged.store.reader import read_state
from tests.rigs.brokers import Mosquitto
from tests.rigs.daemons import GeneratedOrigin, launched, write_config
from tests.rigs.players import SimulatedPlayers, catalog_sizes

VIDEO = "video-000000"
REQUESTS_A_VIEW = 5
OTHERS_NICENESS = 19  # the peers and the coordinator would be on other machines

Timings = list[tuple[float, float]]  # when something began and ended, in Unix seconds


def probe(url: str, state: Path, seconds: float) -> tuple[Timings, Timings]:
    """The requests, and for each model the time that it gives and the time that it was written."""
    connection, model = http.client.HTTPConnection(url.removeprefix("http://")), state / MODEL_FILE
    requests: Timings = []
    models: Timings = []
    deadline = time.time() + seconds
    while (began := time.time()) < deadline:
        connection.request("GET", f"/v/{VIDEO}", headers={"User-Agent": str(len(requests) // REQUESTS_A_VIEW)})
        response = connection.getresponse()
        response.read()
        requests.append((began, time.time()))
        if len(requests) > 100 and response.headers["Cache-Status"] != "edged; hit":
            raise UserError("the probe's video was not a hit")
        with suppress(FileNotFoundError):
            if (written := model.stat().st_mtime) > (models[-1][1] if models else requests[0][0]):
                with np.load(model) as arrays:
                    models.append((float(arrays["time"]), written))
        time.sleep(0.0005)
    connection.close()
    return requests[100:], models


def rounds_of(state: Path, models: Timings) -> Timings:
    with read_state(state) as sql:
        starts = [start for (start,) in sql.execute("SELECT time FROM rounds WHERE outcome = 'done'")]
    ends = [written for _, written in models]
    return [(start, min(end for end in ends if end > start)) for start in starts if ends and start < ends[-1]]


def compare(requests: Timings, busy: Timings) -> str:
    began, ended = np.array(requests).T
    during = np.zeros(len(began), np.bool_)
    for start, end in busy:
        during |= (ended > start) & (began < end)
    if during.all() or not during.any():
        return "the run was too short to have hits of both kinds"
    milliseconds = 1000 * (ended - began)
    idle, loaded = np.percentile(milliseconds[~during], 99), np.percentile(milliseconds[during], 99)
    return f"{idle:11.2f} {loaded:11.2f} {loaded / idle:7.2f} {milliseconds[during].max():11.1f} {during.sum():11,}"


@asynccontextmanager
async def cohort_around(folder: Path, origin: GeneratedOrigin, policy: str) -> AsyncIterator[str]:
    """Runs all of a cohort but the edge in `folder`/edge, and yields that edge's config."""
    edges, boss = [folder / name for name in ("edge", "peer-a", "peer-b")], CoordinatorState(folder / "coordinator")
    boss.init()
    boss.enroll("main", [Trust(edge / "state").init(edge.name) for edge in edges])
    for edge in edges:
        Trust(edge / "state").join(read_cohort(boss.cohort_file("main")))
    async with AsyncExitStack() as stack:
        url = stack.enter_context(Mosquitto(folder)).url
        config = f'policy = "{policy}"\n[federation]\nbroker = "{url}"\nmin_window = 0'
        for peer in edges[1:]:
            daemon = await stack.enter_async_context(launched("--config", write_config(peer, origin, config)))
            await daemon.ready()
            os.setpriority(os.PRIO_PROCESS, daemon.process.pid, OTHERS_NICENESS)
        flags = ("--broker", url, "--catalog", edges[1] / "catalog.csv", "--policy", policy, "--window", "2s")
        coordinator = await asyncio.create_subprocess_exec(
            *("nice", f"-{OTHERS_NICENESS}", Path(sys.executable).with_name("cp-coordinator"), "serve", *flags),
            *("--state-dir", folder / "coordinator"),
            stderr=asyncio.subprocess.DEVNULL,
        )
        stack.push_async_callback(coordinator.wait)
        stack.callback(coordinator.kill)
        yield config


async def measure(folder: Path, videos: int, policy: str, federated: bool, seconds: float) -> str:
    async with GeneratedOrigin(catalog_sizes(videos, 4000, 4000)) as origin, AsyncExitStack() as stack:
        config, state = f'policy = "{policy}"\n[privacy]\nwindow = "1s"', folder / "edge" / "state"
        if federated:
            config = await stack.enter_async_context(cohort_around(folder, origin, policy))
        async with launched("--config", write_config(folder / "edge", origin, config)) as daemon:
            async with SimulatedPlayers(origin.sizes, pause=0.02).watching(await daemon.ready(), 4):
                await asyncio.sleep(2)  # for a history to learn from
            requests, models = await asyncio.to_thread(probe, daemon.url, state, seconds)
            peak = daemon.peak_mib()
            await daemon.stop()
    return f"{compare(requests, rounds_of(state, models) if federated else models)} {peak:10.1f}"


@click.command()
@click.option("--videos", type=click.IntRange(100), default=10_373, show_default=True)
@click.option("--seconds", type=click.FloatRange(1), default=12, show_default=True, help="For each row.")
def main(videos: int, seconds: float) -> None:
    print(f"Hits at {videos:,} videos, in milliseconds (synthetic traffic)")
    print("policy     during      idle p99    busy p99   ratio    busy max   busy hits   peak MiB")
    for federated in (False, True):
        for policy in ("ppvf-plus", "ppvf"):
            with tempfile.TemporaryDirectory() as folder:
                figures = asyncio.run(measure(Path(folder), videos, policy, federated, seconds))
            print(f"{policy:10} {'a round' if federated else 'training':8}{figures}", flush=True)


if __name__ == "__main__":
    run_command(main, "benchmarks.latency")
