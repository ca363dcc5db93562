"""Packets: topics, signatures, and messages in parts. docs/reference/protocol.md is the specification."""

import enum
import hashlib
import mmap
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from edged.federation.keys import NAME, Card, Identity

VERSION = 1
ROOT = "ppvf/v1"
PART_BYTES = 120 * 1024  # with header, signature and topic, under the 128 KiB that some brokers allow
MAX_PARTS = 512
MAX_MESSAGE_BYTES = MAX_PARTS * PART_BYTES
MAX_WINDOW = 2**53  # fits SQLite and JSON
_HEADER = struct.Struct(">BQHHH32s")
_SIGNATURE_BYTES = 64
MAX_PACKET_BYTES = _HEADER.size + PART_BYTES + _SIGNATURE_BYTES
_TOPIC = re.compile(rf"{ROOT}/({NAME})/(?:down/(call|roster|end)|down/(model)/[0-9]{{1,3}}|(here|up)/({NAME}))")


class Reason(enum.StrEnum):
    """Why a message was refused."""

    TOPIC = "unexpected-topic"
    OVERSIZED = "oversized"
    MALFORMED = "malformed"
    VERSION = "other-version"
    FORGED = "forged"
    STALE = "stale"
    STRANGER = "not-a-member"
    BAD_MODEL = "bad-model"
    OTHER_MODEL = "other-model"
    UNPINNED = "unpinned-peer"
    SMALL_ROSTER = "small-roster"
    SECOND_ROSTER = "second-roster"
    TOO_SOON = "too-soon"


class Refused(Exception):
    """A message is not acted on. `detail`, if given, tells the owner why the edge is sending nothing."""

    def __init__(self, reason: Reason, detail: str = "") -> None:
        super().__init__(reason)
        self.reason = reason
        self.detail = detail


class Packet(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False


class RoundId(NamedTuple):
    window: int
    iteration: int = 0


class Topic(NamedTuple):
    """What a topic says. `edge` is the sender, and None for the coordinator."""

    cohort: str
    kind: str
    edge: str | None = None

    @classmethod
    def parse(cls, topic: str) -> "Topic":
        match = _TOPIC.fullmatch(topic)
        if not match:
            raise Refused(Reason.TOPIC)
        return cls(match[1], match[2] or match[3] or match[4], match[5])

    def topic(self, part: int = 0) -> str:
        if self.edge:
            return f"{ROOT}/{self.cohort}/{self.kind}/{self.edge}"
        # A broker retains one message a topic, so each part of the model has its own.
        return f"{ROOT}/{self.cohort}/down/" + (f"model/{part}" if self.kind == "model" else self.kind)


class MessagePart(NamedTuple):
    round: RoundId
    number: int
    total: int
    digest: bytes  # of the whole body
    body: bytes


def digest(body: bytes | memoryview) -> bytes:
    return hashlib.sha256(body).digest()


def part_count(size: int) -> int:
    return max(1, -(-size // PART_BYTES))


def _signed_bytes(topic: str, content: bytes) -> bytes:
    return topic.encode() + b"\0" + content


def seal(
    identity: Identity, address: Topic, at: RoundId, body: bytes | memoryview, *, retained: bool = False
) -> Iterator[Packet]:
    """A message as signed packets, made one at a time so that a large one is not in memory twice."""
    total, whole = part_count(len(body)), digest(body)

    def packet(number: int) -> Packet:
        topic = address.topic(number)
        content = (
            _HEADER.pack(VERSION, *at, number, total, whole) + body[number * PART_BYTES : (number + 1) * PART_BYTES]
        )
        return Packet(topic, content + identity.sign(_signed_bytes(topic, content)), retained)

    return map(packet, range(total))


def unseal(sender: Card, packet: Packet) -> MessagePart:
    """The part in a packet, if `sender` signed it for this topic."""
    if len(packet.payload) > MAX_PACKET_BYTES:
        raise Refused(Reason.OVERSIZED)
    if len(packet.payload) < _HEADER.size + _SIGNATURE_BYTES:
        raise Refused(Reason.MALFORMED)
    content, signature = packet.payload[:-_SIGNATURE_BYTES], packet.payload[-_SIGNATURE_BYTES:]
    if not sender.signed(signature, _signed_bytes(packet.topic, content)):
        raise Refused(Reason.FORGED)
    version, window, iteration, number, total, whole = _HEADER.unpack_from(content)
    body = content[_HEADER.size :]
    if version != VERSION:
        raise Refused(Reason.VERSION)
    if total > MAX_PARTS:
        raise Refused(Reason.OVERSIZED)
    if number >= total or window > MAX_WINDOW or (number < total - 1 and len(body) != PART_BYTES):
        raise Refused(Reason.MALFORMED)
    if total == 1 and digest(body) != whole:
        raise Refused(Reason.MALFORMED)
    return MessagePart(RoundId(window, iteration), number, total, whole, body)


class Assembly:
    """Puts together the newest of a series of messages, from parts in any order."""

    def __init__(self) -> None:
        self.round = RoundId(-1)
        self._shape: tuple[int, bytes] | None = None
        self._owed: set[int] = set()
        self._body, self._size = memoryview(b""), 0

    @property
    def complete(self) -> bool:
        return not self._owed

    def add(self, part: MessagePart) -> memoryview | None:
        """The whole body, if this part completes it."""
        if part.round > self.round:
            self.round, self._shape, self._owed = part.round, (part.total, part.digest), set(range(part.total))
            # A mapping of its own takes memory only as parts arrive, and gives all of it back.
            self._body, self._size = memoryview(mmap.mmap(-1, part.total * PART_BYTES)), 0
        if part.round < self.round or self._shape != (part.total, part.digest) or part.number not in self._owed:
            raise Refused(Reason.STALE)
        start = part.number * PART_BYTES
        self._body[start : start + len(part.body)] = part.body
        self._size += len(part.body)
        self._owed.remove(part.number)
        if self._owed:
            return None
        body, self._body = self._body[: self._size], memoryview(b"")
        if digest(body) != part.digest:
            raise Refused(Reason.MALFORMED)
        return body
