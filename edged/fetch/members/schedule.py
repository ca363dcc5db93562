"""Which bytes of a video to fetch next.

A schedule is a function of the video and of the positions it was moved to, each a share of the video's length. It does
not know whether anyone is watching.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

from edged.fetch.formats import duration
from edged.fetch.formats.outline import Part
from edged.fetch.members.spans import Spans

CHUNK = 1 << 20  # a cell of a file, which is what one request asks for at first
LONG_AFTER, LONG_CELLS = 8, 8  # once a file has so many cells, a request can ask for so many
HEAD_BYTES = 64 << 10  # players read about this much before they look for an index
_MIN_CHUNK = 64 << 10
_TURN_SECONDS = 8  # of a long file, before the other tracks get their turn


class Piece(NamedTuple):
    part: Part
    start: int
    stop: int


class FetchSchedule:
    def __init__(self, tracks: list[list[Part]], have: Spans, *, is_file: bool = False) -> None:
        """A file's one part runs from 0 to 1, since its playing time may be known late or never."""
        self._tracks = [track for track in tracks if track]
        self._have = have  # in offsets of the video's file
        self._duration = max(track[-1].end for track in self._tracks)
        self._urgent: list[Piece] = []
        self._growing: Part | None = None
        self._cursors = [0] * len(self._tracks)
        self._from = 0.0  # seconds
        self._turned = False
        self._is_file = is_file
        self._position = 0.0  # that it was last moved to
        self._has_wrapped = False
        self.stated_seconds: float | None = None  # of a file
        self.index_start: int | None = None
        self.has_begun = False  # on the picture itself, past manifests and keys

    def fetch_first(self, part: Part, index_start: int) -> None:
        """Put the head of a file and the index at its end before all else."""
        self.index_start = index_start
        index_start -= index_start % HEAD_BYTES  # Chromium reads it from the start of a block
        if part.size and index_start > CHUNK:
            self._urgent = [Piece(part, 0, HEAD_BYTES), Piece(part, index_start, part.size)]
            self._turned = True

    def has_opened(self) -> bool:
        """Whether the first cell has come: about what a player reads before it can seek."""
        first = self._tracks[0][0]
        gap = self._gap(first, 0)
        return gap is None or (first.ranged and gap.start >= self._step(first))

    def is_index(self, part: Part, byte: int) -> bool:
        return any(piece.part is part and piece.start <= byte < piece.stop for piece in self._urgent[1:])

    def move(self, position: float) -> None:
        """Go on from the cell that holds `position`, to the end, and then fill the gaps from the start."""
        self._position, self._has_wrapped = position, False
        self._from = position * self._duration
        entered = self._tracks[0][self._index_at(self._tracks[0])]
        # The other tracks must cover the whole cell. Half a byte keeps rounding from slipping into the one before.
        self._from = self._seconds(entered, self._entry(entered) + 0.5) if entered.ranged else entered.start
        self._cursors = [self._index_at(track) for track in self._tracks]
        self._turned = True

    def next(self) -> Piece | None:
        """None when there is nothing left to try."""
        if piece := self._pressing():
            return piece
        head = self._first_head()
        return head and next((gap for needed in head.part.needs if (gap := self._gap(needed, 0))), head)

    def lengthened(self, piece: Piece, horizon: float) -> Piece:
        """The next piece with the cells after it that begin before `horizon`, once a file is well under way.

        Each request costs processor time and a round trip.
        """
        part, length, is_under_way = piece.part, self.length, self._have.count() >= LONG_AFTER * CHUNK
        if not (self._is_file and is_under_way and part.size and length) or part.offset is None or self._pressing():
            return piece
        wanted = min((horizon - self.reached()) / length * part.size, (LONG_CELLS - 1) * CHUNK + 1)
        stop = min(math.ceil((piece.start + wanted) / CHUNK) * CHUNK, part.size)
        stop = self._have.first_present(part.offset + piece.start, part.offset + stop) - part.offset
        return piece._replace(stop=max(stop, piece.stop))

    @property
    def length(self) -> float | None:
        """In seconds of playing time. None for a file of unknown size."""
        if not self._is_file:
            return self._duration
        size = self._tracks[0][0].size
        return None if size is None else self.stated_seconds or size / duration.NOMINAL_BYTES_A_SECOND

    def playing_time(self, part: Part, byte: int) -> float:
        length = self.length
        return byte / duration.NOMINAL_BYTES_A_SECOND if length is None else length * self.position(part, byte)

    def reached(self) -> float:
        """How much playing time has come in a row from the position moved to, round the end if need be."""
        pressing, head = self._pressing(), self._first_head()
        if pressing and self.length is not None:
            return 0
        if head is None:
            return math.inf
        return self.playing_time(head.part, head.start) + (self._has_wrapped - self._position) * (self.length or 0)

    def _pressing(self) -> Piece | None:
        # A part of unknown size grows at the end of the video's file, so no other can be given room meanwhile.
        if self._growing and self._growing.size is None and (piece := self._gap(self._growing, 0)):
            return piece
        for urgent in self._urgent:
            if (piece := self._gap(urgent.part, urgent.start)) and piece.start < urgent.stop:
                return piece
        return None

    def _first_head(self) -> Piece | None:
        heads = self._heads()
        if not heads and (self._from or any(self._cursors)):
            self._from, self._cursors = 0, [0] * len(self._tracks)
            self._has_wrapped, heads = True, self._heads()
        return min(heads, key=lambda head: self._seconds(head.part, head.start), default=None)

    def begin(self, part: Part) -> None:
        self._growing = part
        self.has_begun |= part.track == 0

    def leaves(self, part: Part, byte: int) -> bool:
        """Whether the schedule has turned away from a request that has got as far as `byte`."""
        if not self._turned:
            return False
        self._turned = bool(self._urgent) and byte < HEAD_BYTES
        piece = self.next()
        return piece is None or (piece.part, piece.start) != (part, byte)

    def cell(self, part: Part, byte: int) -> tuple[float, float]:
        """The positions from which a schedule goes straight to this byte."""
        if part.ranged and part.size:
            step = self._step(part)
            start = byte // step * step
            return self.position(part, start), self.position(part, start + step)
        return part.start / self._duration, part.end / self._duration

    def position(self, part: Part, byte: int) -> float:
        return self._seconds(part, byte) / self._duration

    def approaches(self, part: Part, byte: int) -> bool:
        """Whether this byte will come within a cell or two."""
        if part is self._growing and part.size is None:
            return True  # it comes in order, and nothing can hurry it
        start, end = self.cell(part, byte)
        reach = start - 2 * (end - start)
        return self.is_index(part, byte) or any(
            part in head.part.needs
            or (head.part is part and head.start <= byte and self.position(part, head.start) >= reach)
            or (head.part.track == part.track and reach <= self.position(head.part, head.start) < start)
            for head in self._heads()
        )

    def estimate_size(self) -> int:
        """The bytes of all tracks, if what is unknown of each is like what is known."""
        total = 0.0
        for track in self._tracks:
            if known := [part for part in track if part.size is not None]:
                rate = sum(part.size or 0 for part in known) / sum(part.end - part.start for part in known)
                total += sum(rate * (part.end - part.start) if part.size is None else part.size for part in track)
        return round(total)

    def _index_at(self, track: list[Part]) -> int:
        return max(0, bisect_right(track, self._from, key=lambda part: part.start) - 1)

    def _heads(self) -> list[Piece]:
        """The next gap of each track."""
        heads = []
        for number, track in enumerate(self._tracks):
            while self._cursors[number] < len(track):
                part = track[self._cursors[number]]
                if piece := self._gap(part, self._entry(part)):
                    heads.append(piece)
                    break
                self._cursors[number] += 1
        return heads

    def _entry(self, part: Part) -> int:
        if not (part.ranged and part.size and self._from > part.start):
            return 0
        byte = int(part.size * (self._from - part.start) / (part.end - part.start))
        return min(byte, part.size - 1) // self._step(part) * self._step(part)

    def _gap(self, part: Part, start: int) -> Piece | None:
        if part.failure:
            return None
        step = self._step(part)
        if part.offset is None:
            return Piece(part, 0, step)
        start = self._have.first_absent(part.offset + start) - part.offset
        stop = (start // step + 1) * step
        if part.size is not None:
            stop = min(stop, part.size)
        stop = self._have.first_present(part.offset + start, part.offset + stop) - part.offset
        return Piece(part, start, stop) if start < stop else None

    def _step(self, part: Part) -> int:
        if len(self._tracks) == 1 or not part.ranged:
            return CHUNK
        turn = int((part.size or 0) * _TURN_SECONDS / (part.end - part.start))
        return min(CHUNK, max(_MIN_CHUNK, turn))

    @staticmethod
    def _seconds(part: Part, byte: float) -> float:
        share = min(1, byte / part.size) if part.size else 0
        return part.start + share * (part.end - part.start)
