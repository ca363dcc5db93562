"""Batches that have not run to their ends: a record of each, and a draft file for each member whose bytes are kept.

A draft is synced before a record names its bytes, and is never reused, so a record that survives a crash is true. It
may be behind, but then it is behind for all members alike.
"""

import contextlib
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from edged.atomic import replacing
from edged.kinds import BatchKind
from edged.state_files import UNFINISHED_FOLDER
from edged.store.media import MediaFile

Offset = Annotated[int, msgspec.Meta(ge=0)]
_OWN_NAME = re.compile(r"[0-9a-f]{32}\.(batch|draft)|\.new-[0-9a-f]+")


class SavedPart(msgspec.Struct, frozen=True, array_like=True):
    offset: Offset
    size: Offset | None
    media_type: str


class SavedMember(msgspec.Struct, frozen=True, omit_defaults=True):
    video: str
    draft: Annotated[str, msgspec.Meta(pattern=r"^([0-9a-f]{32}\.draft)?$")] = ""  # empty if it has none
    parts: dict[str, SavedPart] = {}  # those begun; with none, the member starts afresh
    arrived: list[Offset] = []  # start, stop, start, stop, ... in its file
    end: Offset = 0
    versions: dict[str, tuple[str, list[tuple[int, int, int]]]] = {}  # a part's validator, and its runs' checksums
    etag: str = ""
    outline: str = ""  # a digest of its manifests; empty for a file
    index_start: int | None = None
    seconds: float | None = None
    target: str = ""  # where its link has led
    is_verified: bool = True
    is_whole: bool = False


class SavedBatch(msgspec.Struct, frozen=True):
    format: Literal[1]
    time: float  # Unix seconds, when it was saved
    real: str
    members: list[SavedMember]  # in the order sent
    is_committed: bool
    has_ended: bool  # in a failure, so that the queue does not take it for one that was cut short
    positions: list[Annotated[float, msgspec.Meta(ge=0, le=1)]]  # of its seeks
    began: float | None = None  # Unix seconds
    visited: dict[str, list[Offset]] = {}  # by video: the stretches that players have read, in the playhead's units
    edges: int = 0  # that joined in, if it is a circle's
    kind: BatchKind = BatchKind.PLAY

    @property
    def size(self) -> int:
        """The bytes fetched, kept or not: which members are kept must not decide how long a batch is remembered."""
        counted = (member for member in self.members if not (self.has_ended and member.is_whole))  # these have no draft
        return sum(sum(member.arrived[1::2]) - sum(member.arrived[::2]) for member in counted)


def new_key() -> str:
    return secrets.token_hex(16)


class UnfinishedStore:
    def __init__(self, media: Path) -> None:
        self._directory = media / UNFINISHED_FOLDER

    def load(self) -> dict[str, SavedBatch]:
        """The records by key, oldest first. Whatever is damaged, or named by none of them, is deleted."""
        batches = {}
        for path in self._directory.glob("*.batch"):
            with contextlib.suppress(OSError, ValueError, msgspec.DecodeError):
                batch = msgspec.json.decode(path.read_bytes(), type=SavedBatch)
                # A record from before batches had kinds shows a circle's by its edges alone.
                batches[path.stem] = msgspec.structs.replace(batch, kind=BatchKind.CIRCLE) if batch.edges else batch
        named = {member.draft for batch in batches.values() for member in batch.members}
        named |= {f"{key}.batch" for key in batches}
        self._remove(p.name for p in self._directory.glob("*") if _OWN_NAME.fullmatch(p.name) and p.name not in named)
        with contextlib.suppress(OSError):
            self._directory.rmdir()
        return dict(sorted(batches.items(), key=lambda item: item[1].time))

    def create_draft(self) -> tuple[Path, MediaFile]:
        self._directory.mkdir(mode=0o700, exist_ok=True)
        path = self._directory / f"{new_key()}.draft"
        return path, MediaFile(os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600))

    def has_draft(self, member: SavedMember) -> bool:
        try:
            return bool(member.draft) and (self._directory / member.draft).stat().st_size >= max(member.arrived or [0])
        except OSError:
            return False

    def open_draft(self, member: SavedMember) -> tuple[Path, MediaFile] | None:
        """None if it is gone or damaged."""
        with contextlib.suppress(OSError):
            if self.has_draft(member):
                file = MediaFile(os.open(self._directory / member.draft, os.O_RDWR))
                os.ftruncate(file.descriptor, max(member.arrived or [0]))  # it may have grown after the record
                return self._directory / member.draft, file
        return None

    def save(self, key: str, batch: SavedBatch, drafts: Iterable[MediaFile]) -> None:
        """This waits for the disk."""
        for file in drafts:
            os.fsync(file.descriptor)
        self._directory.mkdir(mode=0o700, exist_ok=True)
        with replacing(self._directory / f"{key}.batch") as record:
            record.write(msgspec.json.encode(batch))

    def remove(self, key: str, drafts: Iterable[str] = ()) -> None:
        self._remove([f"{key}.batch"])
        self.remove_drafts(drafts)

    def remove_drafts(self, drafts: Iterable[str]) -> None:
        self._remove(filter(None, drafts))

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            with contextlib.suppress(OSError):  # on a disk gone read-only, the next start tries again
                (self._directory / name).unlink()
