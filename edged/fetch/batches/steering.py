"""All that steers a batch. `Batches.start` begins one, and whoever wants it then has these four verbs.

None of them names a member, so what a batch does cannot depend on which one is watched.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol


class Viewing(NamedTuple):
    """How much of a batch is wanted."""

    played: float = 0  # seconds of playing time that players have read, each counted once
    is_present: bool = False
    is_starved: bool = False  # a player waits for bytes that are next in line
    is_real_time: bool = False
    is_connected: bool = False  # a player has a request open
    ordered: float = 0  # seconds from the batch's position that are wanted outright; infinite for all of it


Viewers = Callable[[float], Viewing]  # the batch asks at moments of its own, and gives the event loop's time


class Steering(Protocol):
    def go_on(self, viewers: Viewers, device: str = "") -> None:
        """Run as far as these viewers want, in place of any before. `device` is the address of their player."""

    def seek(self, position: float) -> None:
        """Every member goes on from this share of its length."""

    def leave(self) -> None:
        """Give way to the batches that have a viewer."""

    def retry(self) -> None:
        """Try every failed member again."""


class Pacing(Protocol):
    """How a trial's bytes are handed to a real-time player. `BatchLife` has the meaning."""

    @property
    def is_paced(self) -> bool: ...

    def withholds(self, share: float, length: float, now: float) -> bool: ...


def order(seconds: float = math.inf) -> Viewers:
    """Viewers without a player, who want so much playing time. All of it commits the batch."""
    return lambda _: Viewing(ordered=seconds)
