"""The edge's MQTT client: carries packets to and from a Participant, whose work runs off the event loop."""

import asyncio
import logging
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from edged.core.arrays import Bools, Ints
from edged.core.policies import build_learner
from edged.core.settings import Settings
from edged.errors import UserError
from edged.federation import framing
from edged.federation.edge import FederatedEdge, Release, State, Status
from edged.federation.framing import Packet
from edged.federation.keys import MAX_EDGES, Cohort, Identity
from edged.federation.link import Broker, Link, connect, keep_trying
from edged.federation.messages import MAX_NOISE
from edged.federation.noise import Entropy
from edged.federation.participation.held_model import Published
from edged.federation.participation.participant import Ended, Event, Participant, Rules, Send
from edged.federation.trust import Trust

log = logging.getLogger(__name__)

_RELOAD_SECONDS = 5.0
_LEAST_SHARED = 0.1  # of the edge's videos, for the cohort's model to be of any use

Pins = Callable[[], tuple[Identity, Cohort]]


async def federate(
    host: FederatedEdge, state_dir: Path, broker: Broker, settings: Settings, *, min_roster: int, min_window: float
) -> None:
    """Take part in rounds until cancelled. Trouble is reported to the host, and tried again if it can pass."""
    learner = build_learner(settings)
    if learner is None:
        trouble = f"the policy {settings.policy} does not federate"
    elif settings.noise > MAX_NOISE or not 2 <= min_roster <= MAX_EDGES:
        trouble = f"federation needs a noise of at most {MAX_NOISE:g} and a minimum roster of 2 to {MAX_EDGES}"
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
        self._participant: Participant | None = None
        self._failure: State = "unenrolled"
        self._detail = ""
        self._listed: Bools | None = None  # the catalog as it was when the model was last put into its slots
        self._shared = self._videos = 0

    async def run(self) -> NoReturn:
        await keep_trying(self._session, lambda error: self._report(self._failure, f"Learning nothing new: {error}."))

    def _report(self, state: State, detail: str) -> None:
        if detail != self._detail:
            log.log(logging.INFO if state == "ready" else logging.WARNING, "Federation: %s", detail)
        self._detail = detail
        self._host.report(Status(state, detail, dict(self._participant.refusals) if self._participant else {}))

    async def _current_participant(self) -> Participant:
        """The participant, with the pins as they are on disk now: `edged join` and a revocation need no restart."""
        self._failure = "unenrolled"
        identity, cohort = await asyncio.to_thread(self._pins)
        self._failure = "offline"
        old = self._participant
        if old and old.identity.card == identity.card and replace(old.cohort, edges=cohort.edges) == cohort:
            old.cohort = cohort
            return old
        host = self._host
        self._participant = Participant(
            identity, cohort, self._rules, host.slots_of, host.last_release(), self._entropy, host.model_signed_at()
        )
        return self._participant

    async def _session(self) -> None:
        participant = await self._current_participant()
        async with connect(self._broker, participant.identity.card.name) as link:
            await link.subscribe(f"{framing.ROOT}/{participant.cohort.name}/down/#")
            while True:
                self._report_connected(participant)
                packet = await link.receive(_RELOAD_SECONDS)
                if await self._current_participant() is not participant:
                    return
                await self._handle(link, participant, packet)

    async def _handle(self, link: Link, participant: Participant, packet: Packet | None) -> None:
        events: list[Event] = []
        if self._listed is not None and self._listed is not self._host.listed():
            events += await asyncio.to_thread(participant.model.published, time.time())
        if packet is None or packet.topic.endswith("/call"):
            participant.fault = await self._host.fault()
        if packet:
            events += await asyncio.to_thread(participant.receive, packet, time.time())
        while events:  # a model is let go as soon as it is adopted
            await link.send(await self._act(participant, events.pop(0)))

    def _report_connected(self, participant: Participant) -> None:
        name, shared = participant.cohort.name, f"{self._shared:,} of this edge's {self._videos:,} videos"
        if participant.trouble:
            self._report("withholding", f"Sending nothing: {participant.trouble}.")
        elif self._shared < _LEAST_SHARED * self._videos:
            cure = "give the edge and the coordinator the same sources"
            self._report("mismatched", f"Learning next to nothing: the model of cohort {name} has {shared}; {cure}.")
        else:
            waiting = "" if participant.model.global_model else ", waiting for its model"
            partly = f"; its model has {shared}" if self._shared < 0.9 * self._videos else ""
            peers = len(participant.cohort.edges) - 1
            self._report("ready", f"In cohort {name} with {peers} pinned peers{waiting or partly}.")

    async def _act(self, participant: Participant, event: Event) -> Iterable[Packet]:
        try:
            match event:
                case Send():
                    return event.packets
                case Published():
                    self._compare_catalogs(event.slots)
                    await self._host.adopt(event.model, event.signed_at)
                case Release():
                    return await self._release(participant, event)
                case Ended():
                    self._host.record_outcome(event.window, event.outcome.value)
        except Exception as error:  # it must end neither playback nor later rounds
            raise UserError(f"this edge could not keep its part of a round: {error}") from error
        return []

    async def _release(self, participant: Participant, release: Release) -> Iterable[Packet]:
        try:
            views = await self._host.take_window(release)
        except (UserError, OSError) as error:  # such as a full card
            participant.fault = str(error)
            return await asyncio.to_thread(participant.abstain)
        return await asyncio.to_thread(participant.release, views)

    def _compare_catalogs(self, slots: Ints) -> None:
        self._listed = listed = self._host.listed()
        self._shared = int(np.count_nonzero(listed[slots[(slots >= 0) & (slots < len(listed))]]))
        self._videos = int(np.count_nonzero(listed))
