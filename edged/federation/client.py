"""The edge's MQTT client: carries packets to and from a Member, whose work runs off the event loop."""

import asyncio
import logging
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from edged.core.model import Model
from edged.core.policies import build_learner
from edged.core.settings import Settings
from edged.errors import UserError
from edged.federation import framing
from edged.federation.edge import FederatedEdge, Release, State, Status
from edged.federation.framing import Packet
from edged.federation.keys import MAX_MEMBERS, Cohort, Identity
from edged.federation.link import Broker, Link, connect, keep_trying
from edged.federation.messages import MAX_NOISE
from edged.federation.noise import Entropy
from edged.federation.participant import Ended, Event, Participant, Rules, Send
from edged.federation.trust import Trust

log = logging.getLogger(__name__)

_RELOAD_SECONDS = 5.0

Pins = Callable[[], tuple[Identity, Cohort]]


async def federate(
    host: FederatedEdge, state_dir: Path, broker: Broker, settings: Settings, *, min_roster: int, min_window: float
) -> None:
    """Take part in rounds until cancelled. Trouble is reported to the host, and tried again if it can pass."""
    learner = build_learner(settings)
    if learner is None:
        trouble = f"the policy {settings.policy} does not federate"
    elif settings.noise > MAX_NOISE or not 2 <= min_roster <= MAX_MEMBERS:
        trouble = f"federation needs a noise of at most {MAX_NOISE:g} and a minimum roster of 2 to {MAX_MEMBERS}"
    else:
        rules = Rules(learner, settings.noise, min_roster, min_window)
        await Client(host, broker, Trust(state_dir).load, rules).run()
    host.report(Status("withholding", f"Sending nothing: {trouble}.", {}))
    await asyncio.Event().wait()


class Client:
    def __init__(
        self, host: FederatedEdge, broker: Broker, pins: Pins, rules: Rules, entropy: Entropy = os.urandom
    ) -> None:
        self._host, self._broker, self._pins, self._rules = host, broker, pins, rules
        self._entropy = entropy
        self._member: Participant | None = None
        self._failure: State = "unenrolled"
        self._detail = ""

    async def run(self) -> NoReturn:
        await keep_trying(self._session, lambda error: self._report(self._failure, f"Learning nothing new: {error}."))

    def _report(self, state: State, detail: str) -> None:
        if detail != self._detail:
            log.log(logging.INFO if state == "ready" else logging.WARNING, "Federation: %s", detail)
        self._detail = detail
        self._host.report(Status(state, detail, dict(self._member.refusals) if self._member else {}))

    async def _current_member(self) -> Participant:
        """The member, with the pins as they are on disk now: `edged join` and a revocation need no restart."""
        self._failure = "unenrolled"
        identity, cohort = await asyncio.to_thread(self._pins)
        self._failure = "offline"
        old = self._member
        if old and old.identity.card == identity.card and replace(old.cohort, members=cohort.members) == cohort:
            old.cohort = cohort
            return old
        host = self._host
        self._member = Participant(identity, cohort, self._rules, host.slots_of, host.last_release(), self._entropy)
        return self._member

    async def _session(self) -> None:
        member = await self._current_member()
        async with connect(self._broker, member.identity.card.name) as link:
            await link.subscribe(f"{framing.ROOT}/{member.cohort.name}/down/#")
            while True:
                self._report_connected(member)
                packet = await link.receive(_RELOAD_SECONDS)
                if await self._current_member() is not member:
                    return
                if packet:
                    await self._handle(link, member, packet)

    async def _handle(self, link: Link, member: Participant, packet: Packet) -> None:
        for event in await asyncio.to_thread(member.receive, packet, time.time()):
            await link.send(await self._act(member, event))

    def _report_connected(self, member: Participant) -> None:
        if member.trouble:
            self._report("withholding", f"Sending nothing: {member.trouble}.")
        else:
            peers, waiting = len(member.cohort.members) - 1, "" if member.has_model else ", waiting for its model"
            self._report("ready", f"In cohort {member.cohort.name} with {peers} pinned peers{waiting}.")

    async def _act(self, member: Participant, event: Event) -> Iterable[Packet]:
        try:
            match event:
                case Send():
                    return event.packets
                case Model():
                    await self._host.adopt(event)
                case Release():
                    return await asyncio.to_thread(member.release, await self._host.take_window(event))
                case Ended():
                    self._host.record_outcome(event.window, event.outcome.value)
        except Exception as error:  # such as a full disk, which must end neither playback nor later rounds
            raise UserError(f"this edge could not keep its part of a round: {error}") from error
        return []
