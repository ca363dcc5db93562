"""The live edge's two clocks."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Clock:
    now: Callable[[], float] = time.time  # Unix seconds; it may be set either way
    uptime: Callable[[], float] = time.monotonic  # seconds on a clock that cannot be set
