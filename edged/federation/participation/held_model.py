"""The coordinator's model as an edge holds it: put together from parts, checked, and offered for use if it is new."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from edged.core.arrays import Ints
from edged.core.model import Learner, Model
from edged.federation import framing
from edged.federation.framing import MessagePart, RoundId
from edged.federation.messages import GlobalModel
from edged.federation.participation import vectors
from edged.federation.participation.ordering import is_future


class Published(NamedTuple):
    model: Model  # in the edge's slots
    signed_at: float  # Unix seconds
    slots: Ints  # of each of the coordinator's videos, or -1


class HeldModel:
    def __init__(self, learner: Learner, slots_of: Callable[[Collection[str]], Ints], newest: float | None) -> None:
        """`newest` is when the model that the edge already uses was signed."""
        self._learner, self._slots_of = learner, slots_of
        self._newest = -math.inf if newest is None else newest
        self._assembly = framing.Assembly()
        self._round = RoundId(-1)
        self.global_model: GlobalModel | None = None
        self.digest = b""

    @property
    def complete(self) -> bool:
        return self._assembly.complete

    def add(self, part: MessagePart, now: float) -> list[Published]:
        latest = self._assembly.round.window
        if part.round.window < latest and is_future(latest, now):
            self._assembly = framing.Assembly()
        body = self._assembly.add(part)
        if body is None:
            return []
        self.global_model, self.digest = None, b""  # so that two large models are never held at once
        self.global_model, self.digest = GlobalModel.unpack(body, self._learner), part.digest
        self._round = part.round
        del body
        return self.published(now)

    def published(self, now: float) -> list[Published]:
        """The model, unless it is a step within a window, which may yet be void, or older than the one in use."""
        signed_at = self._round.window / 1000
        if self.global_model is None or self._round.iteration or signed_at < self._newest <= now:
            return []
        slots = self._slots_of(self.global_model.videos)
        return [Published(vectors.in_slots(self._learner, self.global_model.model, slots), min(signed_at, now), slots)]

    def count_from(self, window: int) -> None:
        """A call has been accepted, so the models that come next are numbered from it."""
        if window < self._assembly.round.window:
            self._assembly = framing.Assembly()

    def trust_numbers(self) -> None:
        """The coordinator has shown that it is live and has this model, so what it signs next is no replay."""
        self._newest = min(self._newest, self._round.window / 1000)
