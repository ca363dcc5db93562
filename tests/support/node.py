"""A node on a clock that the test moves, and a look at what it left on disk."""

import shutil

from edged.config import load_config
from edged.core.chance import Chance
from edged.daemon.node import Clock, open_node
from edged.sources.catalog import Entry
from edged.store.reader import read_state

START = 1_700_000_000.0
TITLE_BYTES = 100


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
        config = load_config(state_dir=self.directory, **{"cache_size": 6 * TITLE_BYTES} | keys)
        return open_node(config, self.entries, Clock(lambda: self.now, lambda: self.uptime), Chance(seed))

    async def watch(self, node, *numbers, client="192.0.2.7"):
        """Do for each view what the proxy would, a minute apart. Returns each batch, or None for a hit."""
        batches = []
        for number in numbers:
            self.wait(60)
            batch = await node.view(f"film-{number:03}", client)
            batches.append(batch)
            if batch:
                sizes = dict.fromkeys(batch.members, TITLE_BYTES)
                for video in node.admit(sizes)[0]:
                    await node.complete(video, TITLE_BYTES)
                node.finish(batch, sizes, ())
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
