"""How long the lists may be. docs/reference/library.md states the same."""

from collections.abc import Sized

from edged.errors import UserError

MAX_LATER = 200
MAX_FOLLOWED = 100
MAX_TIES = 1000
MAX_HIDDEN = 1000
MAX_POSITIONS = 2000  # the oldest give way


class DoesNotFit(UserError):
    """A list is full, or the cache is. The message is for a page."""


def require_room(items: Sized, most: int, what: str) -> None:
    if len(items) >= most:
        raise DoesNotFit(f"The edge keeps at most {most:,} {what}. Remove one first.")
