"""The Range and Content-Range headers (RFC 9110, section 14)."""

import re
from typing import NamedTuple

_RANGE = re.compile(r"bytes=[ \t]*([0-9]{0,30})-([0-9]{0,30})[ \t]*", re.IGNORECASE)
_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,18})-([0-9]{1,18})/([0-9]{1,18}|\*)", re.IGNORECASE)


class Wanted(NamedTuple):
    """One range as a player wrote it. With no `first`, `last` counts bytes back from the end."""

    first: int | None
    last: int | None

    def within(self, size: int) -> range:
        """The bytes that it selects of a file; none if it cannot be satisfied."""
        if self.first is None:
            return range(max(0, size - (self.last or 0)), size)
        return range(self.first, size if self.last is None else min(size, self.last + 1))


EVERYTHING = Wanted(0, None)


def parse_range(header: str | None) -> Wanted | None:
    """None where the whole file is the answer: for no header, a malformed one, or several ranges."""
    match = _RANGE.fullmatch(header) if header else None
    if not match or not any(match.groups()):
        return None
    first, last = (int(number) if number else None for number in match.groups())
    if first is not None and last is not None and last < first:
        return None
    return Wanted(first, last)


def parse_content_range(header: str) -> tuple[range, int | None] | None:
    """The bytes that a 206 carries and the file's size if it is told; None if the header makes no sense."""
    match = _CONTENT_RANGE.fullmatch(header.strip())
    if not match:
        return None
    carried = range(int(match[1]), int(match[2]) + 1)
    size = None if match[3] == "*" else int(match[3])
    return (carried, size) if carried and (size is None or carried.stop <= size) else None
