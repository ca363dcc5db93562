"""Who is who: Ed25519 identities, and the public cards that people pass around and compare."""

import base64
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from edged.errors import UserError

NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}"  # safe as a topic level, a file name and terminal output
MAX_EDGES = 100
_CARD = re.compile(rf"edged1:({NAME}):([A-Za-z0-9_-]{{43}})")


def check_name(name: str) -> str:
    if not re.fullmatch(NAME, name):
        raise UserError(f"{name[:40]!r} is not a valid name: use 1 to 32 letters, digits, '-' and '_'")
    return name


@dataclass(frozen=True)
class Card:
    """A name and its public key. `str(card)` is the one-line form that `parse` reads."""

    name: str
    key: bytes

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _CARD.fullmatch(text.strip())
        if not match:
            raise UserError(f"{text[:40]!r} is not a card: it is the line starting 'edged1:' that `edged init` prints")
        return cls(match[1], base64.urlsafe_b64decode(match[2] + "="))

    def __str__(self) -> str:
        return f"edged1:{self.name}:{base64.urlsafe_b64encode(self.key).decode().rstrip('=')}"

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(self.key).digest()[:16]

    @property
    def fingerprint(self) -> str:
        return self.digest.hex(" ", 2)

    def signed(self, signature: bytes, data: bytes) -> bool:
        try:
            Ed25519PublicKey.from_public_bytes(self.key).verify(signature, data)
        except InvalidSignature:
            return False
        return True


class Identity:
    """A card and its private key."""

    def __init__(self, name: str | None, secret: bytes) -> None:
        """`secret` is 32 random bytes. With no name, one is made from the key, which says nothing about its owner."""
        self._key = Ed25519PrivateKey.from_private_bytes(secret)
        key = self._key.public_key().public_bytes_raw()
        self.card = Card(f"edge-{Card('', key).digest[:4].hex()}" if name is None else check_name(name), key)

    def sign(self, data: bytes) -> bytes:
        return self._key.sign(data)


@dataclass(frozen=True)
class Cohort:
    """Edges that sum their vectors together, and the coordinator that serves them."""

    name: str
    coordinator: Card
    edges: Sequence[Card]

    def __post_init__(self) -> None:
        check_name(self.name)
        if len(self.edges) > MAX_EDGES:
            raise UserError(f"cohort {self.name} would have more than {MAX_EDGES} members: start another cohort")
        everyone = self.coordinator, *self.edges
        if len({card.name for card in everyone}) < len(everyone):
            raise UserError(f"cohort {self.name} would have two keys under one name: revoke the old one first")
        # One key under two names would count twice toward an edge's minimum roster.
        if len({card.key for card in everyone}) < len(everyone):
            raise UserError(f"cohort {self.name} would have one key under two names")

    @property
    def fingerprint(self) -> str:
        """Covers every name and key, so owners who see the same one have pinned the same cohort."""
        lines = ["edged1 cohort", self.name, str(self.coordinator), *sorted(map(str, self.edges))]
        return hashlib.sha256("\n".join(lines).encode()).digest()[:16].hex(" ", 2)
