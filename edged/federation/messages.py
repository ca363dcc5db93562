"""The bodies of messages: MessagePack, checked against these types as it is read."""

import enum
import io
import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Annotated, Self, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from edged.core.model import LONGEST_SPAN, Learner, Model
from edged.federation import framing
from edged.federation.framing import Reason, Refused
from edged.federation.keys import MAX_EDGES, NAME

MAX_NOISE = 32.0  # a share takes time in proportion to its square
MAX_VIDEOS = 500_000
NO_HISTORY = bytes(32)
# In place of a history, which only exact sums use. Every version signs that field and binds the masks to it, so a
# coordinator cannot make an edge believe that more of its peers add dummies than do.
ADDS_DUMMIES = b"adds dummy fetches".ljust(32, b"\0")

_Bytes32 = Annotated[bytes, Meta(min_length=32, max_length=32)]
_Count = Annotated[int, Meta(ge=0, le=MAX_EDGES)]
_Body = TypeVar("_Body", bound=msgspec.Struct)


class Outcome(enum.StrEnum):
    DONE = "done"
    FEW = "too-few"  # no roster that its edges would accept
    MISSING = "missing-vector"
    UNCANCELLED = "masks-did-not-cancel"
    IMPLAUSIBLE = "implausible-sum"
    INTERRUPTED = "interrupted"  # the coordinator lost the broker, or an edge was revoked


class Call(msgspec.Struct, frozen=True):
    model: _Bytes32
    dummies: bool = False  # whether the coordinator takes dummy fetches out of the sum


class Offer(msgspec.Struct, frozen=True):
    """An edge's terms for one window. Its peers check the signature, so the coordinator cannot alter them."""

    name: Annotated[str, Meta(pattern=rf"\A{NAME}\Z")]
    key: _Bytes32
    noise: Annotated[float, Meta(ge=0, le=MAX_NOISE)]
    history: _Bytes32
    signature: Annotated[bytes, Meta(min_length=64, max_length=64)]

    def statement(self, cohort: str, window: int) -> bytes:
        terms = struct.pack(">Q32sd32s", window, self.key, self.noise, self.history)
        return f"{framing.ROOT} offer\0{cohort}\0{self.name}\0".encode() + terms


class Answer(msgspec.Struct, frozen=True):
    offer: Offer
    minimum: Annotated[int, Meta(ge=2, le=MAX_EDGES)]
    pinned: Annotated[list[bytes], Meta(max_length=MAX_EDGES)]


class Roster(msgspec.Struct, frozen=True):
    model: _Bytes32
    span: Annotated[float, Meta(gt=0, le=LONGEST_SPAN)]
    offers: Annotated[list[Offer], Meta(max_length=MAX_EDGES)]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(offer.name for offer in self.offers)

    @property
    def noise(self) -> float:
        """The most that any edge wants, so that nobody's guarantee rests on a neighbour's setting."""
        return max(offer.noise for offer in self.offers)

    @property
    def dummy_senders(self) -> int:
        return sum(offer.history == ADDS_DUMMIES for offer in self.offers)

    def digest(self, cohort: str, window: int) -> bytes:
        """Covers all that stays the same through a window's iterations."""
        return framing.digest(struct.pack(">d", self.span) + b"".join(o.statement(cohort, window) for o in self.offers))


class End(msgspec.Struct, frozen=True):
    outcome: Outcome
    answered: _Count


class _ModelBody(msgspec.Struct, frozen=True):
    kind: str
    videos: bytes
    rows: memoryview
    sums: memoryview
    scalars: Annotated[list[float], Meta(max_length=256)]
    span: float
    windows: Annotated[int, Meta(ge=0, le=framing.MAX_WINDOW)]


def pack(body: msgspec.Struct) -> bytes:
    return msgspec.msgpack.encode(body)


def unpack(data: bytes | memoryview, kind: type[_Body]) -> _Body:
    try:
        return msgspec.msgpack.decode(data, type=kind)
    except (ValueError, msgspec.MsgspecError, RecursionError):
        raise Refused(Reason.MALFORMED) from None


def vector_words(learner: Learner, videos: int) -> int:
    """The learner's numbers and then a zero, whose sum shows whether the masks cancelled."""
    return learner.length(videos) + 1


@dataclass(frozen=True)
class _Ids(Collection[str]):
    """Video ids as they travel, in UTF-8 with a line end after each: a fifth of the memory of a list of them."""

    lines: bytes

    def __len__(self) -> int:
        return self.lines.count(b"\n")

    def __iter__(self) -> Iterator[str]:
        return (line[:-1].decode() for line in io.BytesIO(self.lines))

    def __contains__(self, video: object) -> bool:
        return any(video == listed for listed in self)

    def are_distinct_text(self) -> bool:
        try:
            hashes = np.sort(np.fromiter(map(hash, self), np.int64))
        except UnicodeDecodeError:
            return False
        return self.lines.endswith(b"\n") and bool(np.all(hashes[1:] != hashes[:-1]))


@dataclass(frozen=True, eq=False)
class GlobalModel:
    """A model with the video id of each of its rows."""

    model: Model
    videos: Collection[str]

    def pack(self) -> bytes:
        model = self.model
        rows, sums = (np.ascontiguousarray(part, "<f4").data for part in (model.rows, model.sums))
        scalars = [float(scalar) for scalar in model.scalars]
        ids = "\n".join([*self.videos, ""]).encode()
        return pack(_ModelBody(model.kind, ids, rows, sums, scalars, float(model.span), model.windows))

    @classmethod
    def unpack(cls, data: bytes | memoryview, learner: Learner) -> Self:
        """Refuses whatever `learner` could not safely compute with."""
        body = unpack(data, _ModelBody)
        if body.kind != learner.name:
            raise Refused(Reason.BAD_MODEL, "the coordinator runs another policy than this edge")
        ids = _Ids(body.videos)
        videos = len(ids)
        unusable = Refused(Reason.BAD_MODEL, "the coordinator's model is unusable")
        if videos > MAX_VIDEOS or 8 * vector_words(learner, videos) > framing.MAX_MESSAGE_BYTES:
            raise unusable
        if (len(body.rows), len(body.sums)) != (4 * videos * learner.columns, 4 * videos):
            raise unusable
        # An id listed twice would make one view count twice, past the bound that the noise is made for.
        if not ids.are_distinct_text():
            raise unusable
        rows, sums = (np.frombuffer(part, "<f4").astype(np.float32) for part in (body.rows, body.sums))
        model = Model(body.kind, rows.reshape(videos, -1), sums, tuple(body.scalars), body.span, body.windows)
        if not learner.accepts(model):
            raise unusable
        return cls(model, ids)
