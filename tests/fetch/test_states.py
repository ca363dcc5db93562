"""The manual's tables are those of the state machines."""

import re
from pathlib import Path

import pytest

from edged.background.queue import QUEUE_TRANSITIONS
from edged.fetch.batches.states import BATCH_TRANSITIONS, BatchState
from edged.fetch.members.storage import STORAGE_TRANSITIONS, Storage
from edged.store.lists import QueueState

MANUAL = Path(__file__).parents[2] / "docs/reference/streaming.md"


def word(member):
    return member.name.lower().replace("_", " ")


@pytest.mark.parametrize(
    ("heading", "states", "table"),
    [
        ("The life of a batch", BatchState, BATCH_TRANSITIONS),
        ("The queue", QueueState, QUEUE_TRANSITIONS),
        ("The disk", Storage, STORAGE_TRANSITIONS),
    ],
)
def test_the_manual_has_every_state_and_exactly_its_transitions(heading, states, table):
    section = MANUAL.read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    rows = dict(re.findall(r"(?m)^\| `([\w ]+)` \|[^|]*\|([^|]*)\|$", section))
    for state in states:
        transitions = {word(event): word(after) for (before, event), after in table.items() if before is state}
        assert dict(re.findall(r"(\w[\w ]*): `([\w ]+)`", rows[word(state)])) == transitions
