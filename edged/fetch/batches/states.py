"""The states of a batch, as a machine without I/O. docs/reference/streaming.md has the same table.

`life` decides when each event happens.
"""

from enum import Enum, auto


class BatchState(Enum):
    TRIAL = auto()
    PAUSED = auto()
    COMMITTED = auto()
    STOPPED = auto()  # its fetches are being cut short
    ENDED = auto()


class BatchEvent(Enum):
    STANDS = auto()  # the horizon has not moved for a while
    MOVES = auto()
    COMMITS = auto()
    STOPS = auto()  # it is put away, or the edge shuts down
    ENDS = auto()  # no member is being fetched any more


BATCH_TRANSITIONS = {
    (BatchState.TRIAL, BatchEvent.STANDS): BatchState.PAUSED,
    (BatchState.TRIAL, BatchEvent.COMMITS): BatchState.COMMITTED,
    (BatchState.TRIAL, BatchEvent.STOPS): BatchState.STOPPED,
    (BatchState.TRIAL, BatchEvent.ENDS): BatchState.ENDED,
    (BatchState.PAUSED, BatchEvent.MOVES): BatchState.TRIAL,
    (BatchState.PAUSED, BatchEvent.COMMITS): BatchState.COMMITTED,
    (BatchState.PAUSED, BatchEvent.STOPS): BatchState.STOPPED,
    (BatchState.PAUSED, BatchEvent.ENDS): BatchState.ENDED,
    (BatchState.COMMITTED, BatchEvent.STOPS): BatchState.STOPPED,
    (BatchState.COMMITTED, BatchEvent.ENDS): BatchState.ENDED,
    (BatchState.STOPPED, BatchEvent.ENDS): BatchState.ENDED,
}
UNCOMMITTED = frozenset({BatchState.TRIAL, BatchState.PAUSED})
RUNNING = UNCOMMITTED | {BatchState.COMMITTED}


def state_after(state: BatchState, event: BatchEvent) -> BatchState:
    """An event that the table does not list changes nothing."""
    return BATCH_TRANSITIONS.get((state, event), state)


class Viewership(Enum):
    """Whether a batch has a viewer. It decides only the order among batches."""

    ATTENDED = auto()
    LEFT = auto()  # its device has begun another batch
    REGAINED = auto()  # it was wrongly taken for left, and never is again: each of its viewer's requests would show
