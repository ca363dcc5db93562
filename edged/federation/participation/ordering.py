"""Telling new windows from old ones, without letting one wrong number shut an edge out.

No privacy rests on this. A replayed call only draws a fresh key, which no old roster holds, and views are handed out
once whatever the window is called. The order just keeps late and repeated messages from disturbing a round.
"""

from edged.federation.framing import Reason, Refused

_AHEAD_SECONDS = 2.0
_CALLS_TO_GO_BACK = 3


def is_future(number: int, now: float) -> bool:
    """Numbers are Unix milliseconds. One from the future came from a wrong clock, so lower ones may come after it."""
    return number / 1000 > now + _AHEAD_SECONDS


class WindowOrder:
    def __init__(self, current: int = -1) -> None:
        self.current = current
        self._low_calls: list[int] = []

    def check(self, window: int, now: float) -> None:
        if window < self.current and not is_future(self.current, now):
            raise Refused(Reason.STALE)

    def check_call(self, window: int, now: float) -> None:
        """Calls that keep rising below the current number are a coordinator's whose clock is behind the last one's."""
        if window == self.current:
            raise Refused(Reason.STALE)
        if window > self.current or is_future(self.current, now):
            return
        self._low_calls = [*(earlier for earlier in self._low_calls if earlier < window), window]
        if len(self._low_calls) < _CALLS_TO_GO_BACK:
            behind = "the coordinator's window numbers went backward, and it will follow them within two windows"
            raise Refused(Reason.STALE, behind if len(self._low_calls) > 1 else "")

    def move_to(self, window: int) -> None:
        self.current, self._low_calls = window, []
