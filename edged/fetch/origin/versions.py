"""Keeps a file to one version while it is fetched in pieces from servers that name their copies differently.

All bytes held are those of one validator (the ETag, or else Last-Modified). An answer with another is dropped, and the
piece is asked for again, which soon finds the first server behind a balancer. If that one does not come back, all that
is held is compared with the new server's bytes before any of them is taken. Samples would not do: two versions may
differ anywhere. The comparison is of checksums, so that it is the same for a member whose bytes are thrown away.
"""

import re
from collections import deque
from collections.abc import Iterable

from edged.fetch.failures import Changed

try:
    from zlib_ng.zlib_ng import crc32  # the same sums, from the processor's own instructions
except ImportError:  # it has no wheel for a 32-bit Pi
    from zlib import crc32

STRONG_ETAG = re.compile(r'"[!#-~]{1,200}"')
CHANGED = "the video keeps changing at the origin"
TRIES, TRIES_IF_IT_CAME_BACK = 8, 40
MAX_COMPARISONS = 3  # an origin whose validators keep changing over the same bytes is like one that sends none
_RUN_BYTES = 1 << 20

Run = tuple[int, int, int]  # start, stop and CRC-32


class OtherMirror(Exception):
    """The answer is not from the server whose bytes are held."""


class Version:
    def __init__(self, validator: str, runs: Iterable[Run] = ()) -> None:
        self.validator = validator
        self._runs = {stop: (start, checksum) for start, stop, checksum in runs}
        self._strays = self._comparisons = 0
        self._has_come_back = False
        self._unchecked: deque[Run] = deque()
        self._candidate: str | None = None
        self._position = self._checksum = 0

    def runs(self) -> list[Run]:
        return sorted((start, stop, checksum) for stop, (start, checksum) in self._runs.items())

    def record(self, start: int, data: bytes) -> None:
        goes_on = start in self._runs and start - self._runs[start][0] < _RUN_BYTES
        first, checksum = self._runs.pop(start) if goes_on else (start, 0)
        self._runs[start + len(data)] = first, crc32(data, checksum)

    def headers(self) -> dict[str, str]:
        """Among mirrors, a condition spares the wrong one's bytes, and a new connection may reach the right one."""
        headers = {"Connection": "close"} if self._strays else {}
        is_in_doubt = (self._strays or self._has_come_back) and self._comparisons < MAX_COMPARISONS
        if is_in_doubt and not self._unchecked and STRONG_ETAG.fullmatch(self.validator):
            headers["If-Match"] = self.validator
        return headers

    def check(self, validator: str) -> None:
        """Raises OtherMirror, unless the answer's bytes may be taken or compared."""
        if self._unchecked and self._candidate is None:
            self._candidate = validator
        expected = self._candidate if self._unchecked else self.validator
        if validator != expected and self._comparisons < MAX_COMPARISONS:
            raise OtherMirror
        self._has_come_back |= self._strays > 0
        self._strays = 0

    def note_stray(self) -> None:
        self._strays += 1
        if self._strays >= (TRIES_IF_IT_CAME_BACK if self._has_come_back else TRIES):
            self._strays, self._has_come_back, self._candidate = 0, False, None
            self._comparisons += 1
            if not self._runs:
                raise Changed(CHANGED)
            self._unchecked = deque(self.runs())
            self._position, self._checksum = self._unchecked[0][0], 0

    def to_compare(self) -> range | None:
        """The bytes to ask for before any new ones."""
        return range(self._position, self._unchecked[0][1]) if self._unchecked else None

    def compare(self, start: int, data: bytes) -> None:
        """Raises Changed if the bytes at `start` differ from those held."""
        while self._unchecked and start <= self._position < start + len(data):
            _, stop, expected = self._unchecked[0]
            shared = data[self._position - start : stop - start]
            self._position, self._checksum = self._position + len(shared), crc32(shared, self._checksum)
            if self._position == stop:
                if self._checksum != expected:
                    raise Changed(CHANGED)
                self._unchecked.popleft()
                self._position, self._checksum = self._unchecked[0][0] if self._unchecked else 0, 0
        if not self._unchecked and self._candidate is not None:
            self.validator, self._candidate = self._candidate, None
