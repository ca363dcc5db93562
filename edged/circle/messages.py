"""The two messages of a circle. Each has one size, whatever it says."""

import hashlib
import struct
from collections.abc import Mapping
from typing import NamedTuple

from edged.circle.membership import Circle
from edged.circle.wishes import BUCKET_WORDS, BUCKETS, WISH_BYTES
from edged.federation.framing import Reason, Refused
from edged.federation.keys import Identity

HELLO, SHARE = 0x10, 0x11  # a message's first byte: the protocol's version, and the kind
ECHO_BYTES, KEY_BYTES, TICKET_BYTES = 8, 32, 4
WORDS = BUCKETS * BUCKET_WORDS + 1  # the wishes, and one word of counts
NOTICE_BYTES = 1 + WISH_BYTES + TICKET_BYTES
SHARE_HEADER = struct.Struct(">B4sI")  # the kind, the start of the epoch's id, and the round
SHARE_BYTES = SHARE_HEADER.size + 8 * WORDS + NOTICE_BYTES + 16
_HELLO_HEADER = struct.Struct(f">B{KEY_BYTES}sIB?H")
_PEER = struct.Struct(f">{ECHO_BYTES}s{KEY_BYTES}s")
_SIGNATURE_BYTES = 64


class Hello(NamedTuple):
    key: bytes  # X25519, for one epoch
    serial: int  # counts the hellos with this key
    min_size: int
    is_gathering: bool  # false in the answer of an edge that is in an epoch
    roster: frozenset[int]  # the seats that it would go on with
    echoes: Mapping[int, bytes]  # by seat, of the newest key that it has heard
    wrapped: Mapping[int, bytes]  # by seat, its sealing secret for that edge to unwrap


def topic_root(circle: Circle) -> str:
    """An edge publishes under this and its seat. The broker gets no name and no card."""
    return f"circle1/{hashlib.sha256(b'topic' + circle.digest).hexdigest()[:10]}/"


def echo_of(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()[:ECHO_BYTES]


def check_form(payload: bytes, circle: Circle) -> None:
    sizes = {HELLO: _HELLO_HEADER.size + len(circle) * _PEER.size + _SIGNATURE_BYTES, SHARE: SHARE_BYTES}
    if len(payload) > sizes[HELLO]:
        raise Refused(Reason.OVERSIZED)
    if not payload or sizes.get(payload[0]) != len(payload):
        raise Refused(Reason.MALFORMED)


def sign_hello(hello: Hello, identity: Identity, circle: Circle) -> bytes:
    seats = sum(1 << seat for seat in hello.roster)
    body = _HELLO_HEADER.pack(HELLO, hello.key, hello.serial, hello.min_size, hello.is_gathering, seats)
    for seat in range(len(circle)):
        body += _PEER.pack(hello.echoes.get(seat, b""), hello.wrapped.get(seat, b""))
    return body + identity.sign(_signed(circle, body))


def read_hello(payload: bytes, sender: int, circle: Circle) -> Hello:
    body, signature = payload[:-_SIGNATURE_BYTES], payload[-_SIGNATURE_BYTES:]
    if not circle.cards[sender].signed(signature, _signed(circle, body)):
        raise Refused(Reason.FORGED)
    _, key, serial, min_size, is_gathering, seats = _HELLO_HEADER.unpack_from(body)
    peers = dict(enumerate(_PEER.iter_unpack(body[_HELLO_HEADER.size :])))
    roster = frozenset(seat for seat in peers if seats >> seat & 1)
    echoes = {seat: echo for seat, (echo, _) in peers.items()}
    wrapped = {seat: secret for seat, (_, secret) in peers.items()}
    return Hello(key, serial, min_size, is_gathering, roster, echoes, wrapped)


def _signed(circle: Circle, body: bytes) -> bytes:
    return b"edged1 circle hello" + circle.digest + body
