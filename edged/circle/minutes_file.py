"""The minutes on disk."""

import asyncio
import logging
from contextlib import suppress
from pathlib import Path

import msgspec

from edged.atomic import replacing
from edged.circle.messages import TICKET_BYTES
from edged.circle.minutes import Minutes
from edged.circle.wishes import MAX_VALUE, TAG_BYTES
from edged.damage import set_aside
from edged.state_files import MINUTES_FILE

logger = logging.getLogger(__name__)


class MinutesFile:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / MINUTES_FILE
        self.minutes = self._restore()
        self._saved = msgspec.msgpack.encode(self.minutes)
        self._is_failing = False

    async def save(self) -> None:
        """If they have changed. A disk that fails is reported by the edge's other writers."""
        if (encoded := msgspec.msgpack.encode(self.minutes)) != self._saved:
            self._saved = encoded
            try:
                await asyncio.to_thread(self._write, encoded)
                self._is_failing = False
            except OSError as error:
                if not self._is_failing:
                    logger.warning("The circle's minutes could not be saved: %s", error.strerror)
                self._saved, self._is_failing = b"", True  # so that the next call tries again

    def _write(self, encoded: bytes) -> None:
        with replacing(self._path, draft=self._path.with_name(f"{MINUTES_FILE}.new")) as file:
            file.write(encoded)

    def _restore(self) -> Minutes:
        try:
            minutes = msgspec.msgpack.decode(self._path.read_bytes(), type=Minutes)
            if _is_sound(minutes):
                return minutes
        except FileNotFoundError:
            return Minutes(1, b"")
        except (OSError, ValueError, msgspec.MsgspecError):
            pass
        with suppress(OSError):
            set_aside(self._path)
        return Minutes(1, b"")


def _is_sound(minutes: Minutes) -> bool:
    """Whether every motion fits a notice."""
    motions = [grant.motion for grant in minutes.grants] + [doubt.motion for doubt in minutes.doubts]
    are_wishes_sound = all(len(wish.tag) == TAG_BYTES and 0 <= wish.value <= MAX_VALUE for wish, _ in motions)
    are_votes_sound = all(count in (0, 1) for doubt in minutes.doubts for count in doubt.vote)
    return are_wishes_sound and are_votes_sound and all(len(ticket) in (0, TICKET_BYTES) for _, ticket in motions)
