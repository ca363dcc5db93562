"""Turns what players do into the steering of a whole batch. Nothing else of theirs goes upstream."""

import asyncio
import contextlib
import math
import secrets
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol

from edged.fetch.batches.steering import Steering, Viewing
from edged.fetch.formats.outline import Part
from edged.fetch.members.schedule import FetchSchedule
from edged.fetch.members.spans import Spans

PRESENCE_SECONDS = 12  # after a request; a player of segments makes none while its buffer is full
_SCALE = 1 << 40  # positions as integers
_RANDOM = secrets.SystemRandom()


class OpenAnswer(Protocol):
    """A player's request that is being answered."""

    def is_open(self) -> bool: ...

    def is_starved(self) -> bool: ...


class Playhead:
    """What the players of one batch have read, and are waiting for."""

    def __init__(self, steering: Steering) -> None:
        self.steering = steering
        self.positions = deque([0.0], maxlen=64)  # of its seeks
        self._visited: defaultdict[str, Spans] = defaultdict(Spans)  # by video
        self._read: defaultdict[str, Spans] = defaultdict(Spans)  # milliseconds of playing time
        self._answers: set[OpenAnswer] = set()
        self._is_real_time = False  # of the program that made the latest request
        self._answered = -math.inf  # when the latest one ended

    @property
    def has_players(self) -> bool:
        return any(answer.is_open() for answer in self._answers)

    def answers_early(self, schedule: FetchSchedule, part: Part, agent: str) -> bool:
        """Whether the headers go out before the part's first byte has come, so that a failure has no status."""
        return False

    def attend(self, device: str) -> None:
        """A player asks for something of a member."""
        self.steering.go_on(self.viewing, device)

    @contextlib.contextmanager
    def answering(self, answer: OpenAnswer, *, is_real_time: bool) -> Iterator[None]:
        self._answers.add(answer)
        self._is_real_time = is_real_time
        try:
            yield
        finally:
            self._answers.discard(answer)
            self._answered = asyncio.get_running_loop().time()

    def viewing(self, now: float) -> Viewing:
        played = max((spans.count() for spans in self._read.values()), default=0) / 1000
        is_connected, is_starved = self.has_players, any(answer.is_starved() for answer in self._answers)
        is_present = is_connected or now - self._answered < PRESENCE_SECONDS
        return Viewing(played, is_present, is_starved, self._is_real_time, is_connected)

    def visited(self) -> dict[str, list[int]]:
        return {video: spans.edges() for video, spans in self._visited.items()}

    def restore(self, positions: Iterable[float], visited: Mapping[str, list[int]]) -> None:
        """After a restart, as before it, a play that resumes within what players have read is no seek.

        Its share of the video, beside the seconds at which the trial stopped, would give the video's length.
        """
        self.positions.extendleft(positions)
        self._visited.update({video: Spans(edges) for video, edges in visited.items()})

    def enter(self, video: str, schedule: FetchSchedule, part: Part, byte: int) -> None:
        """A player's request starts here. If that is a jump, every member moves.

        They move even if the watched video has these bytes already. Otherwise a seek would rule out each member that
        has them, such as a short one that has finished.
        """
        if part.track != 0 or schedule.is_index(part, byte):
            return
        start, end = schedule.cell(part, byte)
        here = schedule.position(part, byte)
        # The margin is narrow, or a seek of a given length would count only in videos with small cells.
        reach = int((here - (end - start) / 8) * _SCALE)
        stop = int(here * _SCALE) + 1 if part.ranged else int(end * _SCALE)
        is_new = reach > 0 and self._visited[video].first_present(reach, stop) == stop
        is_same_seek = max(0, 2 * start - end) < self.positions[-1] < end  # as when the sound was asked for first
        if is_new and not is_same_seek:
            self._seek(schedule, part, byte)
        self._mark(video, here, here if part.ranged else end)

    def visit(self, video: str, schedule: FetchSchedule, part: Part, start: int, stop: int) -> None:
        if part.track == 0 and not schedule.is_index(part, start):
            self._mark(video, schedule.position(part, start), schedule.position(part, stop))
            first, last = (1000 * schedule.playing_time(part, byte) for byte in (start, stop))
            self._read[video].add(math.floor(first), math.ceil(last))

    def rescue(self, schedule: FetchSchedule, part: Part, byte: int) -> None:
        """A player has long waited for this byte: it has played into a gap, or another viewer has sought elsewhere.

        The gap's edge is the watched video's own, so where it can the batch goes back to an earlier position, from
        which each member finds its own gap.
        """
        if schedule.approaches(part, byte):
            return
        here = schedule.cell(part, byte)[1]
        self.steering.seek(max((position for position in self.positions if position < here), default=0))
        if not schedule.approaches(part, byte):
            self._seek(schedule, part, byte)

    def _seek(self, schedule: FetchSchedule, part: Part, byte: int) -> None:
        # Drawn evenly from the cell, the position lies on no member's grid of chunks or segments more than another's.
        position = _RANDOM.uniform(*schedule.cell(part, byte))
        self.positions.append(position)
        self.steering.seek(position)

    def _mark(self, video: str, start: float, end: float) -> None:
        self._visited[video].add(int(start * _SCALE), int(end * _SCALE) + 1)
