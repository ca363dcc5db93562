"""How edges agree on a roster and its keys, with no leader and no common clock.

Each edge says hello with a fresh key, and echoes the keys that it hears. A hello that echoes this edge's key was made
after that key, so it is no recording, and its sender hears this edge. The epoch begins when all such peers name the
same roster with the same keys.
"""

import math
from typing import NamedTuple

from edged.circle.epoch import Epoch, EpochKeys, derive
from edged.circle.membership import MAX_SEATS, Circle
from edged.circle.messages import KEY_BYTES, Hello, echo_of
from edged.federation.framing import Reason, Refused
from edged.federation.masks import WindowKey
from edged.federation.noise import Entropy

SILENCE_SECONDS = 2.5  # after which a peer counts as gone
STRAGGLER_SECONDS = 0.6  # that a roster waits for the rest of the circle
_MAX_KEYS = 16 * MAX_SEATS


class _Peer(NamedTuple):
    hello: Hello
    pairwise: bytes
    heard_at: float


class Gathering:
    """One key's life: before its epoch, and during it."""

    def __init__(
        self, circle: Circle, seat: int, min_size: int, entropy: Entropy, now: float, echoes: dict[int, bytes]
    ) -> None:
        self.began = now
        self._circle, self._seat, self._min_size = circle, seat, min(min_size, MAX_SEATS + 1)
        self._key, self._sealing = WindowKey(entropy(KEY_BYTES)), entropy(KEY_BYTES)
        self.echoes = echoes | {seat: echo_of(self._key.public)}
        self._peers: dict[int, _Peer] = {}
        self._serials: dict[bytes, int] = {}  # the highest heard, by key
        self._serial = 0
        self._announced: tuple[object, ...] = ()

    @property
    def roster(self) -> frozenset[int]:
        return frozenset({self._seat, *self._peers})

    @property
    def has_news(self) -> bool:
        return self._announced != self._view()

    def check_new(self, hello: Hello) -> None:
        if hello.serial <= self._serials.get(hello.key, -1):
            raise Refused(Reason.STALE)
        self._serials[hello.key] = hello.serial
        if len(self._serials) > _MAX_KEYS:
            del self._serials[next(iter(self._serials))]

    def is_echoed(self, hello: Hello) -> bool:
        return hello.echoes[self._seat] == self.echoes[self._seat]

    def hear(self, sender: int, hello: Hello, now: float) -> None:
        if self.is_echoed(hello):
            try:
                self._peers[sender] = _Peer(hello, self._key.agree(hello.key), now)
            except ValueError:
                raise Refused(Reason.MALFORMED) from None
        elif sender in self._peers:
            return
        self.echoes[sender] = echo_of(hello.key)

    def forget_silent(self, now: float) -> None:
        self._peers = {seat: peer for seat, peer in self._peers.items() if now - peer.heard_at < SILENCE_SECONDS}

    def hello(self, *, is_gathering: bool) -> Hello:
        self._serial, self._announced, public = self._serial + 1, self._view(), self._key.public
        wrapped = {seat: _wrap(self._sealing, peer.pairwise, public) for seat, peer in self._peers.items()}
        return Hello(public, self._serial, self._min_size, is_gathering, self.roster, dict(self.echoes), wrapped)

    def agreed_at(self) -> float:
        """From when the epoch may begin; never, while a peer sees the roster otherwise or lacks this edge's view."""
        roster = self.roster
        are_agreed = all(
            hello.roster == roster and all(hello.echoes[seat] == self.echoes[seat] for seat in roster)
            for hello, _, _ in self._peers.values()
        )
        if not self._peers or not are_agreed or self.has_news:
            return math.inf
        return self.began + (0 if len(roster) == len(self._circle) else STRAGGLER_SECONDS)

    def epoch(self) -> Epoch:
        keys = {self._seat: EpochKeys(self._key.public, self._min_size, self._sealing, b"")}
        for seat, (hello, pairwise, _) in self._peers.items():
            sealing = _wrap(hello.wrapped[self._seat], pairwise, hello.key)
            keys[seat] = EpochKeys(hello.key, hello.min_size, sealing, pairwise)
        return Epoch(self._circle.digest, self._seat, keys)

    def _view(self) -> tuple[object, ...]:
        return self.roster, sorted(self.echoes.items())


def _wrap(secret: bytes, pairwise: bytes, owner: bytes) -> bytes:
    """Its own inverse. The pad serves this one secret, and the hello's signature vouches for the result."""
    return bytes(a ^ b for a, b in zip(secret, derive(pairwise, b"wrap" + owner), strict=True))
