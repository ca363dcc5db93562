"""The manual's tables are those of the state machines."""

import re
from pathlib import Path

import pytest

from edged.fetch.batches.states import BATCH_TRANSITIONS, BatchState
from edged.fetch.members.storage import STORAGE_TRANSITIONS, Storage

MANUAL = Path(__file__).parents[2] / "docs/reference/streaming.md"


def word(member):
    return member.name.lower().replace("_", " ")


@pytest.mark.parametrize(("states", "table"), [(BatchState, BATCH_TRANSITIONS), (Storage, STORAGE_TRANSITIONS)])
def test_the_manual_has_every_state_and_exactly_its_transitions(states, table):
    rows = dict(re.findall(r"(?m)^\| `(\w+)` \|[^|]*\|([^|]*)\|$", MANUAL.read_text()))
    for state in states:
        transitions = {word(event): word(after) for (before, event), after in table.items() if before is state}
        assert dict(re.findall(r"(\w[\w ]*): `(\w+)`", rows[word(state)])) == transitions
