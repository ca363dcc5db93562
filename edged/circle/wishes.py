"""Wishes, and how several of them share one round.

An edge adds its wish into a random choice of the round's buckets. Two wishes can be told apart in the sum unless they
chose the very same buckets, which happens one time in fifteen, and then both are sent again.
"""

import hashlib
import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from edged.federation.fixedpoint import Words

BUCKETS = 4
BUCKET_WORDS = 2
CHOICES = 2**BUCKETS - 1  # every set of buckets but the empty one
MAX_VALUE = 2**24 - 1
TAG_BYTES = 8
_WISH = struct.Struct(f">B{TAG_BYTES}s3s")
WISH_BYTES = _WISH.size
_CHECK_BYTES = 8 * BUCKET_WORDS - WISH_BYTES


class Verb(IntEnum):
    START = 1
    SEEK = 2  # the value is the position, in parts of MAX_VALUE
    GO_ON = 3  # the value is the horizon, in seconds
    FINISH = 4


class Wish(NamedTuple):
    verb: Verb
    tag: bytes  # of the video
    value: int = 0

    @property
    def needs_ballot(self) -> bool:
        return self.verb in (Verb.START, Verb.SEEK)

    def pack(self, buckets: int = 0) -> bytes:
        return _WISH.pack(buckets << BUCKETS | self.verb, self.tag, self.value.to_bytes(3))


def unpack_wish(data: bytes) -> Wish:
    """Raises ValueError for an unknown verb."""
    first, tag, value = _WISH.unpack(data)
    return Wish(Verb(first & CHOICES), tag, int.from_bytes(value))


def choose_buckets(chance: int, collisions: int) -> int:
    """After two collisions in a row the round must be crowded, and then more get through if each takes one bucket."""
    return 1 + chance % CHOICES if collisions < 2 else 1 << chance % BUCKETS


def spread(wish: Wish, buckets: int) -> Words:
    """The words of a round that holds only this wish. `buckets` is from 1 to CHOICES, with a bit for each bucket."""
    packed = wish.pack(buckets)
    filled = packed + _check(packed)
    return np.frombuffer(b"".join(filled if buckets >> n & 1 else bytes(len(filled)) for n in range(BUCKETS)), "<u8")


def separate(total: Words) -> list[Wish]:
    """The wishes that can be read from a round's sum, in an order that is the same at every edge."""
    found: set[Wish] = set()
    for _ in range(BUCKETS):
        lone = next(
            filter(None, (_read_bucket(bucket.tobytes()) for bucket in total.reshape(BUCKETS, BUCKET_WORDS))), None
        )
        if lone is None:
            break
        wish, buckets = lone
        found.add(wish)
        total = total - spread(wish, buckets)
    return sorted(found)


def _read_bucket(bucket: bytes) -> tuple[Wish, int] | None:
    packed, check = bucket[:WISH_BYTES], bucket[WISH_BYTES:]
    if not any(bucket) or check != _check(packed):
        return None
    try:
        return unpack_wish(packed), packed[0] >> BUCKETS
    except ValueError:
        return None


def _check(packed: bytes) -> bytes:
    return hashlib.blake2s(packed, digest_size=_CHECK_BYTES).digest()
