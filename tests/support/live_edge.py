"""A live edge on a clock that the test moves, and a look at what it left on disk."""

import shutil

from edged.config import load_config
from edged.core.randomness import RandomGenerator
from edged.live.clock import Clock
from edged.live.edge import open_edge
from edged.sources.entry import Entry
from edged.store.reader import read_state

START = 1_700_000_000.0
VIDEO_BYTES = 100


class Bench:
    """Opens the same state directory again and again, as a daemon that restarts does."""

    def __init__(self, directory, videos=40):
        self.directory = directory
        self.entries = [Entry(f"film-{n:03}", f"http://127.0.0.1/{n}.mp4", f"Film {n}") for n in range(videos)]
        self.now, self.uptime = START, 0.0

    def wait(self, seconds):
        self.now += seconds
        self.uptime += seconds

    def open(self, seed=1, **keys):
        config = load_config(state_dir=self.directory, **{"cache_size": 6 * VIDEO_BYTES} | keys)
        return open_edge(config, self.entries, Clock(lambda: self.now, lambda: self.uptime), RandomGenerator(seed))

    async def watch(self, edge, *numbers, client="192.0.2.7"):
        """Do for each view what the proxy would, a minute apart. Returns each batch, or None for a hit."""
        batches = []
        for number in numbers:
            self.wait(60)
            batch = await edge.decisions.view(f"film-{number:03}", client)
            batches.append(batch)
            if batch:
                sizes = dict.fromkeys(batch.members, VIDEO_BYTES)
                for video in edge.cached.admit(sizes)[0]:
                    await edge.cached.complete(video, VIDEO_BYTES)
                edge.recorder.finish(batch, sizes, ())
        return batches

    def crash_into(self, directory):
        """The files as they are at this instant, in another directory."""
        crashed = Bench(shutil.copytree(self.directory, directory), len(self.entries))
        crashed.now = self.now
        return crashed

    def query(self, sql, *parameters):
        return query(self.directory, sql, *parameters)


def query(directory, sql, *parameters):
    with read_state(directory) as state:
        return state.execute(sql, parameters).fetchall()
