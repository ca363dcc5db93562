"""The paper's threshold: the more of a video's budget is gone, the more useful it must be to get the next charge."""

import math
from typing import TypeVar

from edged.core.arrays import Floats
from edged.core.ledger import Ledger

LOWEST = 0.1  # utilities are scaled to [LOWEST, 1], which makes the paper's L and U known
RATIO = 1 + math.log(1 / LOWEST)  # Theorem 1's competitive ratio
KNEE = 1 / RATIO  # Gamma

Number = TypeVar("Number", float, Floats)


def threshold(spent_share: Number) -> Number:
    """Theta. It is at or below LOWEST up to the knee, so there every video passes."""
    bar: Number = LOWEST * math.e ** (RATIO * spent_share - 1)
    return bar


def scaled(utility: Number, least: float, most: float) -> Number:
    return LOWEST + (1 - LOWEST) / max(most - least, 1e-30) * (utility - least)


def admits(ledger: Ledger, video: int, utility: float, least: float = LOWEST, most: float = 1.0) -> bool:
    """Whether to charge a video of this utility, where utilities run from `least` to `most`."""
    spent, budget = ledger.spent.item(video), ledger.budget
    if spent + ledger.cost > budget:
        return False
    return bool(spent <= KNEE * budget or scaled(utility, least, most) > threshold(spent / budget))
