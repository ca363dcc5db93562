"""An epoch: the rounds of one roster under one set of keys.

An edge's keys serve one epoch and are never stored, and it seals one share for each round. So no mask is used twice,
whatever the broker repeats and whoever restarts.
"""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from edged.circle.messages import KEY_BYTES, SHARE, SHARE_HEADER, TICKET_BYTES, WORDS
from edged.federation import masks
from edged.federation.fixedpoint import Words
from edged.federation.framing import Reason, Refused


class EpochKeys(NamedTuple):
    """What this edge knows of one seat of the roster."""

    public: bytes
    min_size: int
    sealing: bytes  # known to the whole roster, and not to the broker
    pairwise: bytes  # known to that edge and this one; empty for this edge itself


class RoundSum(NamedTuple):
    ticket: bytes  # names the round among all rounds of all epochs
    words: Words
    notices: list[bytes]


def derive(secret: bytes, purpose: bytes) -> bytes:
    return HKDF(SHA256(), length=KEY_BYTES, salt=None, info=b"edged1 circle " + purpose).derive(secret)


class Epoch:
    def __init__(self, circle_digest: bytes, seat: int, keys: Mapping[int, EpochKeys]) -> None:
        self.keys, self.roster = keys, frozenset(keys)
        self.quorum = max(its.min_size for its in keys.values())
        self.round = 0
        self._seat = seat
        described = (bytes([other, its.min_size]) + its.public for other, its in sorted(keys.items()))
        self._id = hashlib.sha256(circle_digest + b"".join(described)).digest()
        self._ciphers = {other: ChaCha20Poly1305(derive(its.sealing, self._id)) for other, its in keys.items()}
        self._pairwise = {str(other): its.pairwise for other, its in keys.items() if other != seat}
        self._shares: dict[int, bytes] = {}
        self._next_shares: dict[int, bytes] = {}  # of edges that have read this round sooner

    @property
    def has_spoken(self) -> bool:
        return self._seat in self._shares

    def seal(self, words: Words, notice: bytes) -> bytes:
        """This edge's share of the round. The roster can read `notice`, and of `words` only the sum."""
        assert not self.has_spoken, "a second share would be under the same masks"
        header, masked = SHARE_HEADER.pack(SHARE, self._id, self.round), words.copy()
        masks.apply(masked, str(self._seat), self._pairwise, b"edged1 circle masks" + self._id + header)
        plain = self._shares[self._seat] = masked.tobytes() + notice
        return header + self._ciphers[self._seat].encrypt(_nonce(self.round), plain, header)

    def take(self, sender: int, payload: bytes) -> None:
        header, sealed = payload[: SHARE_HEADER.size], payload[SHARE_HEADER.size :]
        _, epoch, number = SHARE_HEADER.unpack(header)
        if sender not in self.roster or not self._id.startswith(epoch):
            raise Refused(Reason.STALE)
        try:
            plain = self._ciphers[sender].decrypt(_nonce(number), sealed, header)
        except InvalidTag:
            raise Refused(Reason.FORGED) from None
        shares = {self.round: self._shares, self.round + 1: self._next_shares}.get(number)
        if shares is None or sender in shares:
            raise Refused(Reason.STALE)
        shares[sender] = plain

    def complete(self) -> RoundSum | None:
        """Once every share has come: the round's sum. The next round then begins."""
        if len(self._shares) < len(self.roster):
            return None
        shares = [share for _, share in sorted(self._shares.items())]
        masked = np.frombuffer(b"".join(share[: 8 * WORDS] for share in shares), "<u8").reshape(-1, WORDS)
        ticket = hashlib.sha256(self._id + _nonce(self.round)).digest()[:TICKET_BYTES]
        self.round, self._shares, self._next_shares = self.round + 1, self._next_shares, {}
        return RoundSum(ticket, masked.sum(axis=0), [share[8 * WORDS :] for share in shares])


def _nonce(number: int) -> bytes:
    return number.to_bytes(12)
