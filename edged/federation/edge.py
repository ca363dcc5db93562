"""What the federation client needs of the daemon that it runs in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from edged.core.model import Model, Window

State = Literal["unenrolled", "offline", "withholding", "mismatched", "ready"]


@dataclass(frozen=True)
class Status:
    """`detail` is one sentence for the owner. Every state but "ready" deserves a warning."""

    state: State
    detail: str
    refusals: Mapping[str, int]  # messages refused since the start, by a reason from a small fixed set


@dataclass(frozen=True)
class Release:
    """One window's views, about to leave under one roster, and the epsilon that hides which video each of them was of.

    A view is released once, so epsilon does not add up over windows: the guarantee is the largest recorded.
    """

    window: int
    span: float  # seconds
    roster: tuple[str, ...]
    epsilon: float | None  # None for an exact sum, which has no guarantee
    delta: float | None


class FederatedEdge(Protocol):
    """Every method is called on the event loop, except `slots_of`."""

    def slots_of(self, videos: Collection[str]) -> NDArray[np.int64]:
        """The slot of each video id, or -1 for an unknown one. Called from a worker thread."""

    def listed(self) -> NDArray[np.bool_]:
        """Which slots are in the catalog: the same array for as long as that stays the same."""

    def model_signed_at(self) -> float | None:
        """When the cohort's model that is in use was signed, in Unix seconds."""

    async def fault(self) -> str:
        """Why a window could not be recorded now; empty if it could."""

    def last_release(self) -> tuple[int, float] | None:
        """The window number and Unix time of the newest recorded release."""

    async def take_window(self, release: Release) -> Window:
        """Close the window, and return only once the release and the loss of its views are on disk.

        After any crash these views must never be handed out again. If this raises, none of them is sent.
        """

    async def adopt(self, model: Model, signed_at: float) -> None:
        """Use and keep a model in this edge's slots. It may lack the last ones, and may be one adopted before."""

    def record_outcome(self, window: int, outcome: str) -> None:
        """Say how a recorded release ended: "done", or why the round was void. Some never get an outcome."""

    def report(self, status: Status) -> None:
        """Note the newest status. It can change with every message, so this must be cheap."""
