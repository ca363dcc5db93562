"""The life of a batch: how far its members may run, and when they all run to their ends. It has no I/O and no clock.

On trial, every member is fetched up to the *horizon*, in seconds of playing time, and the horizon steps forward while
the viewer keeps up. Its steps are all that the provider sees of the viewer, so these rules keep them from pointing to
the real video:

- The viewer's reading moves the horizon only when every member has reached it. While one lags, the horizon moves by
  the clock. Otherwise the provider could see, or find out by holding one back, which member the batch keeps pace with.
- For a program that is known to play in real time, the horizon moves by the clock alone while the program stays. Many
  buffer a fixed number of bytes, and how much playing time that makes would give the real video's bitrate.
- Any other may be downloading, so its reading counts. If it keeps a steady pace, the steps still fall on the batch's
  own beat, and not when it asks for a segment.
- The batch commits at a point that the shortest member reaches too, so no trial stops because its video has ended.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

from edged.fetch.batches.states import RUNNING, UNCOMMITTED, BatchEvent, BatchState, Viewership, state_after
from edged.fetch.batches.steering import Viewing
from edged.fetch.members.member import SILENCE_SECONDS, MemberProgress

# Seconds of playing time.
FIRST_HORIZON = 6.0
STEP = 10.0
LEAD = 15.0  # that the horizon keeps ahead of what the player has read
BEAT_LEAD = 20.0  # more, so that a steady viewer does not reach the horizon between two beats
PLAYER_LEAD = 40.0  # that a real-time player gets at once
PLAYER_SPEED = 2.0  # of its horizon after that, for those who watch faster
COMMIT_AFTER = 180.0
COMMIT_SHARE = 0.75  # of the shortest member, since viewers skip the credits
DUE_LEAD, DUE_SPEED = 30.0, 1.5  # a committed batch is urgent unless it is this far ahead of a viewer at this speed

# Seconds on the clock.
REACTION_SECONDS = 0.05  # for a player to read what has just arrived
CATCH_UP_SECONDS = 2.0  # after the members reach the horizon, in which a player that fills its buffer gets more at once
PAUSE_SECONDS = 15.0

SMALL_BYTES = 12 << 20  # a member, on average: a trial would fetch much of such a batch anyway


class Priority(IntEnum):
    """Between batches. The lowest number that has work gets the link."""

    URGENT = 0  # on trial, or committed and not far ahead of its viewer
    ATTENDED = 1
    LEFT = 2  # its device has gone on to another video
    AHEAD = 3


class BatchLife:
    def __init__(self, now: float) -> None:
        self.state = BatchState.TRIAL
        self.viewership = Viewership.ATTENDED
        self.priority = Priority.URGENT
        self.is_small = False
        self._past: set[BatchState] = set()
        self._correction = 0.0  # to what players have read: plus what one waited through, less what one jumped from
        self._played = self._played_before = 0.0
        self._is_real_time = False
        self._moved_at = now
        self.move(now, 0)

    @property
    def is_running(self) -> bool:
        return self.state in RUNNING

    @property
    def has_committed(self) -> bool:
        return BatchState.COMMITTED in self._past

    @property
    def was_stopped(self) -> bool:
        return BatchState.STOPPED in self._past

    @property
    def is_left(self) -> bool:
        return self.viewership is Viewership.LEFT

    def leave(self) -> None:
        if self.viewership is Viewership.ATTENDED:
            self.viewership = Viewership.LEFT

    def attend(self, *, is_same_device: bool) -> None:
        if self.is_left:
            was_mistaken = is_same_device and self.state is not BatchState.PAUSED
            self.viewership = Viewership.REGAINED if was_mistaken else Viewership.ATTENDED

    def move(self, now: float, position: float) -> None:
        """The members go on from this share of their lengths."""
        if self._is_real_time:  # what it has buffered and jumps away from, it has not watched
            watched = min(self._trigger(), PLAYER_SPEED * (now - self._moved_at))
            self._correction -= self._played - self._played_before - watched
            self._played = self._played_before + watched
        self._position, self._played_before, self._moved_at = position, self._played, now
        self.horizon = DUE_LEAD if self.state is BatchState.COMMITTED else FIRST_HORIZON
        self._level_since: float | None = None
        self._lead_until: float | None = None  # where a real-time player's first stretch ends
        self._stepped(now, needs_reaction=True)

    def allows(self, reached: float) -> bool:
        return self.state is BatchState.COMMITTED or reached < self.horizon

    def withholds(self, share: float, length: float, now: float) -> bool:
        """Whether a real-time player should wait for this point of a member, although it may have arrived.

        It gets each step's stretch evenly, until the next step. Some players cannot seek while a read is blocked.
        """
        horizon = max(PLAYER_LEAD, self.horizon)
        released = horizon - STEP + PLAYER_SPEED * (now - self._stepped_at)
        return self.is_paced and released < (share - self._position) * length <= horizon + STEP

    @property
    def is_paced(self) -> bool:
        """Whether the horizon moves by the clock."""
        return self._is_real_time and self.state is BatchState.TRIAL

    @property
    def is_level(self) -> bool:
        """Whether it is on trial, with every member at the horizon."""
        return self._level_since is not None and self.state in UNCOMMITTED

    def is_resting(self, now: float) -> bool:
        """Whether it has been level for so long that only a steady viewer would move it."""
        return self.is_level and now - (self._level_since or 0) >= CATCH_UP_SECONDS

    def stop(self) -> None:
        self._note(BatchEvent.STOPS)

    def end(self) -> None:
        self._note(BatchEvent.ENDS)

    def review(self, now: float, members: Sequence[MemberProgress], viewing: Viewing) -> None:
        """Call it when a member has ended a request, and at a steady tick. Never on a player's account."""
        self._played = viewing.played + self._correction
        self._is_real_time = viewing.is_real_time and all(member.is_timed for member in members)
        if self.state in UNCOMMITTED:
            self.is_small = _is_small(members)
            is_over = all(member.reached == math.inf for member in members)
            if is_over and all(member.has_failed for member in members):
                return  # an outage is no reason to fetch everything when the viewer tries again
            if self.is_small or is_over or viewing.ordered == math.inf:
                self._commit(now)
            else:
                self.horizon = max(self.horizon, viewing.ordered)
            while not self.has_committed and self._advance(now, members, viewing):
                pass  # a step may give no member anything to fetch
        self.priority = self._priority(now, members)

    def _advance(self, now: float, members: Sequence[MemberProgress], viewing: Viewing) -> bool:
        """Returns whether the horizon has stepped."""
        lagging = [member for member in members if member.reached < self.horizon]
        if not lagging:
            return self._follow_viewer(now, members, viewing)
        self._level_since = None
        self._note(BatchEvent.MOVES)
        is_held_up = any(self.horizon <= member.reached < math.inf for member in members)
        is_held_up |= len(lagging) < len(members) and now - self._stepped_at >= STEP
        is_wanted = (viewing.is_present and not self.is_left) or self._has_passed(members)
        are_silent = all(member.is_silent for member in lagging)
        if not (is_held_up and is_wanted and now - self._stepped_at >= (SILENCE_SECONDS if are_silent else STEP)):
            return False
        if not are_silent and self._is_at_threshold(members):  # silence ends soon, in bytes or in failure
            self._commit(now)
        else:
            self._step(now, needs_reaction=True)
        return True

    def _follow_viewer(self, now: float, members: Sequence[MemberProgress], viewing: Viewing) -> bool:
        if self._level_since is None:
            self._level_since = now
        if self._needs_reaction and now - self._level_since < REACTION_SECONDS:
            return False
        is_beat = now >= self._beat
        if is_beat:
            self._beat += STEP * (1 + (now - self._beat) // STEP)
        is_time = is_beat or now - self._level_since < CATCH_UP_SECONDS
        if self._is_real_time:
            is_wanted = self._is_player_due(now, members, viewing, is_time=is_time)
        else:
            is_wanted = self._is_reader_due(members, viewing, is_beat=is_beat, is_time=is_time)
        if not is_wanted:
            if now - self._level_since >= PAUSE_SECONDS:
                self._note(BatchEvent.STANDS)
            return False
        if self._is_at_threshold(members) and (self._is_real_time or self._has_passed(members)):
            self._commit(now)
        else:
            self._step(now, needs_reaction=False)
        return True

    def _is_player_due(self, now: float, members: Sequence[MemberProgress], viewing: Viewing, *, is_time: bool) -> bool:
        is_watching = (viewing.is_present and not self.is_left) or self._has_passed(members)
        if self._lead_until is None:
            if not (viewing.is_starved or (is_time and is_watching and viewing.played >= FIRST_HORIZON / 2)):
                return False  # it may only have probed the video
            self._lead_until = min(member.reached for member in members) - FIRST_HORIZON + PLAYER_LEAD
        return is_watching and (self.horizon < self._lead_until or now - self._stepped_at >= STEP / PLAYER_SPEED)

    def _is_reader_due(
        self, members: Sequence[MemberProgress], viewing: Viewing, *, is_beat: bool, is_time: bool
    ) -> bool:
        if viewing.is_starved:
            skipped = max(0, self._played_before + self.horizon - self._played)
            self._correction, self._played = self._correction + skipped, self._played + skipped
            return True
        needed = max(self.horizon / 4, self.horizon - BEAT_LEAD) if is_beat else self._trigger()
        keeps_up = self._played - self._played_before >= needed and not self.is_left
        return is_time and (keeps_up or self._has_passed(members))

    def _has_passed(self, members: Sequence[MemberProgress]) -> bool:
        """From then on the viewer counts as staying, since the real video may have ended."""
        return self._played >= self._threshold(members)

    def _trigger(self) -> float:
        """The reading that earns a step. It lies within the step before, so the order in which members reach the
        horizon has no bearing on whether a player has got there."""
        return max(self.horizon / 2, self.horizon - LEAD)

    def _threshold(self, members: Sequence[MemberProgress]) -> float:
        """The playing time after which the batch commits. After a seek, the shortest member ends sooner."""
        shortest = min((member.length for member in members if member.length), default=math.inf)
        threshold = min(COMMIT_AFTER, COMMIT_SHARE * shortest)
        if self._position > 0 and shortest < math.inf:  # with a floor, since scanners read a file's last bytes
            rest = max(FIRST_HORIZON, COMMIT_SHARE * shortest * (1 - self._position))
            return min(threshold, self._played_before + rest)
        return threshold

    def _is_at_threshold(self, members: Sequence[MemberProgress]) -> bool:
        """The horizon must get there too: in a video of low bitrate, one request carries a player far past it."""
        return self._played_before + self._trigger() >= self._threshold(members)

    def _step(self, now: float, *, needs_reaction: bool) -> None:
        self.horizon += min(STEP, self.horizon)
        self._level_since = None
        self._note(BatchEvent.MOVES)
        self._stepped(now, needs_reaction=needs_reaction)

    def _stepped(self, now: float, *, needs_reaction: bool) -> None:
        self._stepped_at, self._needs_reaction = now, needs_reaction
        self._beat = now + min(STEP, self.horizon / 2)

    def _commit(self, now: float) -> None:
        self._note(BatchEvent.COMMITS)
        self.horizon += DUE_LEAD
        self._stepped_at = now

    def _priority(self, now: float, members: Sequence[MemberProgress]) -> Priority:
        is_committed = self.state is BatchState.COMMITTED
        if self.is_left:
            must_reach_cache = self.is_small or (not is_committed and self._has_passed(members))
            return Priority.ATTENDED if must_reach_cache else Priority.LEFT
        due = self.horizon + DUE_SPEED * (now - self._stepped_at)
        is_urgent = not is_committed or any(member.reached < due and not member.is_silent for member in members)
        return Priority.URGENT if is_urgent else Priority.ATTENDED

    def _note(self, event: BatchEvent) -> None:
        self.state = state_after(self.state, event)
        self._past.add(self.state)


def _is_small(members: Sequence[MemberProgress]) -> bool:
    sizes = [member.size for member in members if member.size is not None]
    awaited = any(member.size is None and member.reached < math.inf and not member.is_silent for member in members)
    return bool(sizes) and not awaited and sum(sizes) <= SMALL_BYTES * len(sizes)
