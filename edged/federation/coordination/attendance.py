"""Which edges to leave off the roster, since a vector that is promised and not sent voids a window for everyone."""

from collections.abc import Iterable
from dataclasses import dataclass

_PROBATION = 16  # windows after a miss, or after a rest, in which another miss earns a rest
_FIRST_REST, _LONGEST_REST = 32, 128  # windows; each try of an edge that is still broken voids one
_RETURNS_EVERY = 16  # windows


@dataclass
class _Absence:
    back_at: int  # the first window that it may be in again
    rest: int = 0


class Attendance:
    """One miss is forgiven, as for a power cut. Rests end together, so that one void window tries them all."""

    def __init__(self) -> None:
        self._window = 0
        self._absences: dict[str, _Absence] = {}

    @property
    def resting(self) -> list[str]:
        return sorted(name for name, absence in self._absences.items() if absence.back_at > self._window)

    def record(self, missing: Iterable[str]) -> None:
        """Count one window that had a roster."""
        self._window += 1
        for name in missing:
            last = self._absences.get(name)
            if last is None or self._window > last.back_at + _PROBATION:
                self._absences[name] = _Absence(self._window)
            else:
                rest = min(max(2 * last.rest, _FIRST_REST), _LONGEST_REST)
                self._absences[name] = _Absence(-(-(self._window + rest) // _RETURNS_EVERY) * _RETURNS_EVERY, rest)
