"""The edge's MQTT client for its circle: carries the messages of the rounds, and watches the pinned cards."""

import asyncio
import contextlib
import logging
import os
import secrets
import time
from pathlib import Path

from edged.circle.fetches import CircleFetches
from edged.circle.membership import load_membership
from edged.circle.messages import topic_root
from edged.circle.minutes_file import MinutesFile
from edged.circle.rounds import PAUSE_SECONDS, RoundKeeper
from edged.config import CircleOptions
from edged.errors import UserError
from edged.federation.link import Broker, Link, connect, keep_trying
from edged.jobs import repeat
from edged.state_files import FEDERATION_FOLDER
from edged.store.health import CircleHealth, Health

CHORE_SECONDS = 2.0
SAVE_SECONDS = 0.2  # changed minutes are written this often; a share cannot wait for the disk, which would show a wish
RECONNECT_SECONDS = 3.0  # at most
BLUR_SECONDS = 0.03  # before a grant is carried out: the edge that also has a player to answer is a little slower
_RANDOM = secrets.SystemRandom()
_FAREWELL_SECONDS = 0.5
_OVERDUE_SECONDS = 2 * PAUSE_SECONDS

logger = logging.getLogger(__name__)


class CircleClient:
    def __init__(
        self, options: CircleOptions, state_dir: Path, fetches: CircleFetches, minutes: MinutesFile, health: Health
    ) -> None:
        self.rounds: RoundKeeper | None = None
        self._broker = Broker.of(options)
        self._options, self._state_dir, self._fetches, self._minutes = options, state_dir, fetches, minutes
        self._health = health
        self._origin = time.time() - time.monotonic()
        self._name = self._logged = ""
        self._pins_trouble, self._link_trouble = "", "not yet connected to the broker"
        self._acted_at, self._acted_round = self.now(), 0
        self._report()

    def now(self) -> float:
        """Near Unix time, so that the minutes can age across restarts, but it never jumps."""
        return self._origin + time.monotonic()

    @property
    def is_short(self) -> bool:
        return self.rounds.is_short(self.now()) if self.rounds else bool(self._pins_trouble)

    async def run(self) -> None:
        await self._read_pins()
        await self._fetches.tags.update()
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._do_chores(), name="circle chores")
                group.create_task(repeat(SAVE_SECONDS, self._minutes.save), name="circle minutes")
                await keep_trying(self._session, self._note_trouble, longest=RECONNECT_SECONDS)
        finally:
            self._fetches.act(self.now())
            await self._minutes.save()

    async def _read_pins(self) -> None:
        """`edged circle` needs no restart."""
        try:
            identity, circle = await asyncio.to_thread(load_membership, self._state_dir)
        except UserError as error:
            self.rounds, self._pins_trouble = None, str(error)
            return
        if self.rounds is None or self.rounds.circle.digest != circle.digest:
            agreement, self._name, self._pins_trouble = self._fetches.agreement, identity.card.name, ""
            agreement.interrupt(self.now())
            agreement.minutes.enter(circle.digest)
            self.rounds = RoundKeeper(identity, circle, self._options.min_size, agreement, os.urandom, self.now())

    async def _do_chores(self) -> None:
        pins = self._pins_stamp()
        while True:
            self._report()
            await asyncio.sleep(CHORE_SECONDS)
            if self._pins_trouble or pins != self._pins_stamp():
                pins = self._pins_stamp()
                await self._read_pins()
            await self._fetches.tags.update()
            self._act()

    def _pins_stamp(self) -> int | None:
        try:
            return (self._state_dir / FEDERATION_FOLDER).stat().st_mtime_ns
        except OSError:
            return None

    async def _session(self) -> None:
        if (rounds := self.rounds) is None:
            await asyncio.sleep(CHORE_SECONDS)
            return
        root = topic_root(rounds.circle)
        seats = {f"{root}{seat}": seat for seat in range(len(rounds.circle)) if seat != rounds.seat}
        try:
            async with connect(self._broker, self._name) as link:
                await link.subscribe(*seats, qos=0)
                self._link_trouble = ""
                try:
                    while self.rounds is rounds:
                        await self._advance(rounds, link, f"{root}{rounds.seat}")
                        if packet := await link.receive(min(rounds.deadline - self.now(), _OVERDUE_SECONDS)):
                            rounds.receive(seats.get(packet.topic, -1), packet.payload, self.now())
                except asyncio.CancelledError:
                    await self._take_leave(rounds, link, f"{root}{rounds.seat}")
                    raise
        finally:
            if rounds.epoch:
                rounds.regather(self.now())

    async def _advance(self, rounds: RoundKeeper, link: Link, topic: str) -> None:
        epoch = rounds.epoch
        outgoing = rounds.advance(self.now())
        for payload in outgoing:
            await link.send_once(topic, payload)
        if self._fetches.agreement.outcomes:
            await asyncio.sleep(_RANDOM.uniform(0, BLUR_SECONDS))
        self._act()
        if rounds.epoch is not epoch:
            self._report()

    async def _take_leave(self, rounds: RoundKeeper, link: Link, topic: str) -> None:
        """The hello of a new key spares the others the wait for this edge's share."""
        rounds.regather(self.now())
        with contextlib.suppress(Exception):
            async with asyncio.timeout(_FAREWELL_SECONDS):
                for payload in rounds.advance(self.now()):
                    await link.send_once(topic, payload)

    def _act(self) -> None:
        now, number = self.now(), self.rounds.epoch.round if self.rounds and self.rounds.epoch else 0
        if number != self._acted_round or now - self._acted_at >= _OVERDUE_SECONDS:
            self._acted_at, self._acted_round = now, number
            self._fetches.act(now)

    def _note_trouble(self, trouble: str) -> None:
        self._link_trouble = trouble
        self._report()

    def _report(self) -> None:
        rounds, options = self.rounds, self._options
        cards = rounds.circle.cards if rounds else []
        present = tuple(cards[seat].name for seat in sorted(rounds.present)) if rounds else ()
        quorum = rounds.epoch.quorum if rounds and rounds.epoch else options.min_size
        report = self._health.circle = CircleHealth(
            members=tuple(card.name for card in cards),
            present=present,
            min_size=quorum,
            when_short=options.when_short,
            trouble=self._pins_trouble or self._link_trouble,
            owed=self._fetches.owed(),
            refusals=dict(rounds.refusals) if rounds else {},
        )
        is_forming = not (report.is_ready or self.is_short)
        if not is_forming and self._logged != report.detail:
            logger.log(logging.INFO if report.is_ready else logging.WARNING, "Circle: %s", report.detail)
            self._logged = report.detail
