"""Key files and cohort files: versioned JSON, readable by the owner only and replaced in one step."""

import os
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import msgspec

from edged.atomic import replacing
from edged.errors import UserError
from edged.federation.keys import Card, Cohort, Identity
from edged.federation.owner import owner_name
from edged.parsing.text import decode
from edged.state_files import KEY_FILE

MAX_FILE_BYTES = 1 << 20

_Record = TypeVar("_Record", bound=msgspec.Struct)


class _KeyFile(msgspec.Struct):
    format: Literal[1]
    name: str
    secret: Annotated[bytes, msgspec.Meta(min_length=32, max_length=32)]


class _CohortFile(msgspec.Struct):
    format: Literal[1]
    cohort: str
    coordinator: str
    members: list[str]


def write_private(path: Path, data: bytes) -> None:
    """Only the owner can read the file, and the folder if it is new."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(data)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except PermissionError:
        whose = (
            f"it belongs to {owner_name(path)}"
            if os.access(path, os.F_OK, effective_ids=True)
            else "its folder is closed"
        )
        raise UserError(f"{path}: Permission denied: {whose}") from None
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise UserError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return decode(data, str(path))


def read_record(path: Path, kind: type[_Record], what: str) -> _Record:
    try:
        return msgspec.json.decode(read_text(path), type=kind)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise UserError(f"{path} is not {what} that this version can read: {error}") from None


def write_record(path: Path, record: msgspec.Struct) -> None:
    write_private(path, msgspec.json.format(msgspec.json.encode(record)) + b"\n")


def load_identity(folder: Path, command: str) -> Identity:
    """The key in a folder. `command` is the one that would make it."""
    path = folder / KEY_FILE
    if not path.exists():
        raise UserError(
            f"there is no key in {folder}: give the --state-dir that has it, or if there is none yet, run `{command}`"
        )
    record = read_record(path, _KeyFile, "a key file")
    return Identity(record.name, record.secret)


def ensure_identity(folder: Path, name: str | None) -> Identity:
    """Make a key unless the folder has one. A key is never replaced, since peers have pinned it."""
    if not (folder / KEY_FILE).exists():
        secret = os.urandom(32)
        write_record(folder / KEY_FILE, _KeyFile(1, Identity(name, secret).card.name, secret))
    identity = load_identity(folder, "init")
    if name not in (None, identity.card.name):
        raise UserError(f"{folder} already holds the key of {identity.card.name}: delete {KEY_FILE} to start afresh")
    return identity


def read_cohort(path: Path) -> Cohort:
    record = read_record(path, _CohortFile, "a cohort file")
    try:
        return Cohort(record.cohort, Card.parse(record.coordinator), [Card.parse(text) for text in record.members])
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def write_cohort(path: Path, cohort: Cohort) -> None:
    write_record(path, _CohortFile(1, cohort.name, str(cohort.coordinator), [str(card) for card in cohort.edges]))
