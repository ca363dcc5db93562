"""An edge's part in one roster, and the masks that go with it."""

import struct
from dataclasses import dataclass

from edged.core.arrays import Floats
from edged.core.model import Window
from edged.federation import fixedpoint, masks
from edged.federation.framing import ROOT, Reason, Refused
from edged.federation.messages import Roster


@dataclass
class RoundState:
    window: int
    roster: Roster
    digest: bytes
    secrets: dict[str, bytes]  # emptied when the window ends
    iteration: int = 0
    views: Window | None = None

    def masked(self, vector: Floats, name: str, model_digest: bytes) -> fixedpoint.Words:
        """In place. The masks cancel only among edges that saw the same roster, iteration and model."""
        try:
            words = fixedpoint.encode(vector)
        except ValueError:
            raise Refused(Reason.BAD_MODEL, "the coordinator's model gives numbers too large to send") from None
        context = f"{ROOT} mask\0".encode() + self.digest + struct.pack(">H", self.iteration) + model_digest
        masks.apply(words, name, self.secrets, context)
        return words
