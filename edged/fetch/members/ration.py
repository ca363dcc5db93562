"""Bounds what a video that keeps failing can cost while no player waits for it."""

from dataclasses import dataclass

from edged.fetch.failures import Rejected
from edged.fetch.members.download import Download
from edged.fetch.origin.reply import Reply

MOST_TIMES = 3  # its size, after which no request begins; the last one can bring it to four
_UNREAD_BYTES = 4 << 20  # that an origin sends before it learns that the edge has hung up


@dataclass
class Ration:
    """It counts over all tries."""

    spent: int = 0  # bytes of media
    size: int = 0  # the video's, as far as it is known
    is_limited: bool = False

    def note_probe(self, reply: Reply) -> None:
        """One byte was asked for, but an origin that ignores Range begins to send the whole video."""
        if not reply.is_partial:
            self.spent += min(reply.size or self.size, _UNREAD_BYTES)

    def measure(self, download: Download) -> None:
        estimate = download.schedule.estimate_size() if download.schedule else 0
        self.size = max(self.size, estimate, download.body.arrived.count())

    def require(self, download: Download) -> None:
        """Call it before each request."""
        if self.is_limited and self.spent >= MOST_TIMES * self.size:
            self.measure(download)
            if 0 < MOST_TIMES * self.size <= self.spent:
                raise Rejected("its download keeps breaking off, and the origin sends it from the start each time")
