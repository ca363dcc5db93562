"""Synthetic catalogs of shows, and an edge for them."""

from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import Settings
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata


def shows(lengths, seconds=1400):
    return [
        Entry(f"s{show:03}e{episode:02}", series=f"s{show}", episode=episode, duration=seconds + show)
        for show, length in enumerate(lengths)
        for episode in range(1, length + 1)
    ]


def new_edge(entries, seed=1, **choices):
    metadata = make_metadata(entries, [entry.id for entry in entries])
    return build_edge(Settings(**choices), metadata, 50, RandomGenerator(seed), in_bytes=False)
