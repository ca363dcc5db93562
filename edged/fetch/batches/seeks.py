"""Holds back a seek at the start of a batch.

A player that resumes seeks as soon as it has read its video's opening, and that moment would point to the video. So a
seek waits until every member has its opening and a player could have reacted, or for a fixed time from the start.
"""

import asyncio
from collections.abc import Callable, Sequence

from edged.fetch.members.member import Member

OPENING_SECONDS = 3.0
REACTION_SECONDS = 0.15


class SeekGate:
    def __init__(self, members: Sequence[Member], move_all: Callable[[float], None]) -> None:
        self._members, self._move_all = members, move_all
        self._have_opened = self._is_open = False
        self._early_seek: float | None = None
        self._timers = [asyncio.get_running_loop().call_later(OPENING_SECONDS, self._open)]

    def move(self, position: float) -> None:
        if self._is_open:
            self._move_all(position)
        else:
            self._early_seek = position

    def check_openings(self) -> None:
        if not self._have_opened and all(map(_has_opened, self._members)):
            self._have_opened = True
            self._timers.append(asyncio.get_running_loop().call_later(REACTION_SECONDS, self._open))

    def close(self) -> None:
        for timer in self._timers:
            timer.cancel()

    def _open(self) -> None:
        self._is_open, position, self._early_seek = True, self._early_seek, None
        if position is not None:
            self._move_all(position)


def _has_opened(member: Member) -> bool:
    download = member.download
    return download.is_finished or bool(download.schedule and download.schedule.has_opened())
