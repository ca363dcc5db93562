"""Stands between the players and one of the circle's fetches: what they do becomes wishes, and only grants steer."""

import asyncio
import math

from edged.circle.agreement import Agreement
from edged.circle.pace import OPENING, TrialPace
from edged.circle.wishes import MAX_VALUE, Verb, Wish
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.life import PLAYER_LEAD, STEP
from edged.fetch.batches.playhead import Playhead
from edged.fetch.batches.steering import Viewers, order
from edged.fetch.failures import Failure
from edged.fetch.formats.outline import Part
from edged.fetch.members.schedule import FetchSchedule

PATIENCE_SECONDS = 6.0  # that a player waits for the circle; enough for it to lose an edge and go on
RETRY_AFTER = 5
CANNOT_GO_ON = "this video began in the circle, which is too busy to go on with it or has too few of the same edges"
CANNOT_SEEK = "too few of the circle can follow this seek: the video is coming in order, so try again later"
PACED_STEP_SECONDS = 6.0  # from one step of a real-time player to the next, with the round that grants it
STALL_SECONDS = 5.0  # behind real time, at which a viewer at this edge might give up
_LINGER_SECONDS = 2.0  # that a seek stays known after its player's patience, so that the player is told


class Relay:
    """The `Steering` and the `Pacing` of a fetch's players."""

    def __init__(self, fetch: BatchFetch, tag: bytes, agreement: Agreement) -> None:
        self.fetch, self.member, self.tag = fetch, fetch.members[0], tag
        self.has_called_finish = False
        self._agreement, self._clock = agreement, asyncio.get_running_loop().time
        self._viewers, self._pace = order(0), TrialPace()
        self._moved_at = self._stepped_at = self._clock()
        self._round = agreement.round
        self._seek_since = self._step_since = math.inf
        fetch.playhead, fetch.pacing = _RelayedPlayhead(self), self
        fetch.go_on(order(OPENING))

    def go_on(self, viewers: Viewers, device: str = "") -> None:
        if self._viewers(self._clock()).ordered < math.inf:  # a player does not take back an order for all of it
            self._viewers = viewers

    def seek(self, position: float) -> None:
        self._seek_since = min(self._seek_since, self._clock())
        self._agreement.wish(Wish(Verb.SEEK, self.tag, round(position * MAX_VALUE)))

    def leave(self) -> None:
        """Nothing: it would tell that two videos are one household's."""

    def retry(self) -> None:
        self._agreement.wish(Wish(Verb.START, self.tag))

    @property
    def is_paced(self) -> bool:
        return self.is_on_trial and self._viewers(self._clock()).is_real_time

    def withholds(self, share: float, length: float, now: float) -> bool:
        horizon = max(PLAYER_LEAD, self._pace.horizon)
        released = horizon - STEP + STEP * (now - self._stepped_at) / PACED_STEP_SECONDS
        return self.is_paced and released < (share - self.member.position) * length <= horizon + STEP

    @property
    def is_on_trial(self) -> bool:
        return self.fetch.life.is_running and not self.fetch.life.has_committed

    @property
    def has_failed(self) -> bool:
        download = self.member.download
        return not self.fetch.life.was_stopped and bool(download.failure or download.failed_parts())

    @property
    def outgrows_trial(self) -> bool:
        """On grounds that are no viewer's. If this edge's trouble could end the trial, that would name its viewer."""
        due = min(self._pace.horizon, self._clock() - self._moved_at - STALL_SECONDS)
        is_stalling = self.is_on_trial and self.member.reached() < due
        return self.fetch.life.has_committed or self.has_failed or is_stalling

    def carry_out(self, wish: Wish) -> None:
        fetch, now = self.fetch, self._clock()
        self._round, self._stepped_at, self._step_since = self._agreement.round, now, math.inf
        if wish.verb is Verb.SEEK:
            self.withdraw()  # a player that this does not serve asks again
            self._pace.move(self._viewers(now))
            self._moved_at = now
            if not fetch.life.has_committed:
                fetch.go_on(order(OPENING))
            fetch.seek(wish.value / MAX_VALUE)
        elif wish.verb is Verb.FINISH:
            self.has_called_finish = True
            fetch.go_on(order())
        elif self.is_on_trial:
            self._pace.step(wish.value)
            fetch.go_on(order(self._pace.horizon))

    def review(self) -> None:
        """After each round, or when one is overdue."""
        now, horizon = self._clock(), None
        if now - self._seek_since > PATIENCE_SECONDS + _LINGER_SECONDS:
            self.withdraw()
        if self._round != self._agreement.round or not self._agreement.has_quorum:
            self._round = self._agreement.round
            self._pace.rounds += 1
        if self.is_on_trial and self._pace.rounds:  # until then, the workload is from before the step
            are_all_level = not self._agreement.workload.behind
            horizon = self._pace.next_horizon(self._viewers(now), self.member.progress(), are_all_level=are_all_level)
        self._step_since = math.inf if horizon is None else min(self._step_since, now)
        if horizon is None:
            self._withdraw_step()
        elif horizon == math.inf:
            self._agreement.withdraw(Verb.GO_ON, self.tag)
            self._agreement.wish(Wish(Verb.FINISH, self.tag))
        else:
            self._agreement.wish(Wish(Verb.GO_ON, self.tag, min(math.ceil(horizon), MAX_VALUE)))

    def withdraw(self) -> None:
        self._seek_since = math.inf
        self._agreement.withdraw(Verb.SEEK, self.tag)
        self._withdraw_step()

    def require_progress(self, *, needs_seek: bool) -> None:
        """Tell a player that waits for the circle in vain."""
        if self._clock() - (self._seek_since if needs_seek else self._step_since) > PATIENCE_SECONDS:
            raise Failure(CANNOT_SEEK if needs_seek and not self.is_on_trial else CANNOT_GO_ON, 503, RETRY_AFTER)

    def _withdraw_step(self) -> None:
        for verb in Verb.GO_ON, Verb.FINISH:
            self._agreement.withdraw(verb, self.tag)


class _RelayedPlayhead(Playhead):
    """All fetch the same video, so a seek goes straight to its cell."""

    def __init__(self, relay: Relay) -> None:
        super().__init__(relay)
        self._relay = relay

    def answers_early(self, schedule: FetchSchedule, part: Part, agent: str) -> bool:
        """ffmpeg opens the next segment before it plays this one, and would wait for all of this one to arrive."""
        is_second = sum(answer.is_open() for answer in self._answers) > 1
        return is_second and "Lavf" in agent and not (part.ranged or part.failure) and schedule.approaches(part, 0)

    def rescue(self, schedule: FetchSchedule, part: Part, byte: int) -> None:
        needs_seek = not schedule.approaches(part, byte)
        self._relay.require_progress(needs_seek=needs_seek)
        if needs_seek:
            self._seek(schedule, part, byte)

    def _seek(self, schedule: FetchSchedule, part: Part, byte: int) -> None:
        start, end = schedule.cell(part, byte)
        self.positions.append(start + (end - start) / 16)  # clear of the cell before, however it is rounded
        self.steering.seek(self.positions[-1])
