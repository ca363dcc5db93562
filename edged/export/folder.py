"""Brings a folder up to date with an export, and touches no file that an export did not write.

A record in the folder has a digest of each file written. A file is the export's own only while it has that digest.
"""

import fcntl
import hashlib
import os
import re
import stat
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from edged.atomic import replacing
from edged.errors import UserError
from edged.export.layout import FILMS, SHOWS, ExportFile

RECORD = ".edged-export.json"
MAX_FILE_BYTES = 1 << 20  # no export writes a larger one
_DRAFT = ".edged-export.new"
_OWN_PATH = re.compile(rf"(?:{FILMS}|{SHOWS})(?:/[^/.\0][^/\0]*){{2,3}}\.(?:strm|nfo)")


class ExportRecord(msgspec.Struct):
    """A stored format. While an export runs, a file that is about to change has its old digest and its new one."""

    version: int
    files: dict[str, list[str]]


def update_folder(folder: Path, files: Iterable[ExportFile]) -> Counter[str]:
    """How many files were `written`, `unchanged`, `removed`, and `left` alone because they are somebody else's."""
    wanted, outcomes = dict(files), Counter[str]()
    digests = {name: _digest(content) for name, content in wanted.items()}
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        before = _read_record(folder)
        both = before | {name: sorted({digest, *before.get(name, ())}) for name, digest in digests.items()}
        if both != before:
            _write_record(folder, both)  # first, so that an export that is cut short still knows its files
        after = {}
        for name in before.keys() - wanted.keys():
            if (found := _digest_at(folder, name)) in before[name]:
                _remove(folder, _on_disk(name))
                outcomes["removed"] += 1
            elif found:
                outcomes["left"] += 1
        for name, content in wanted.items():
            found = _digest_at(folder, name)
            outcome = "unchanged" if found == digests[name] else "written" if found in (None, *both[name]) else "left"
            if outcome == "written":
                _write(folder / _on_disk(name), content)
            if outcome != "left":
                after[name] = [digests[name]]
            outcomes[outcome] += 1
        if after != both:
            _write_record(folder, after)
    return outcomes


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(f"another export is writing to {folder}") from None
        except OSError:
            pass  # some network shares cannot lock a folder
        yield
    finally:
        os.close(descriptor)


def _on_disk(name: str) -> str:
    """Media centres read names as UTF-8, whatever the locale of the cron job that exports."""
    return os.fsdecode(name.encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _digest_at(folder: Path, name: str) -> str | None:
    """None where a file can be made. What is no plain file, or lies behind a link, has a digest that nothing has."""
    path, parts = folder, _on_disk(name).split("/")
    for depth, part in enumerate(parts, 1):
        path /= part
        try:
            status = path.lstat()
        except FileNotFoundError:
            return None
        if not (stat.S_ISREG if depth == len(parts) else stat.S_ISDIR)(status.st_mode):
            return "foreign"
    if not status.st_size:  # what a power cut leaves of a file that had not reached the disk
        return None
    return _digest(path.read_bytes()) if status.st_size <= MAX_FILE_BYTES else "foreign"


def _write(path: Path, content: bytes) -> None:
    """Not through `replacing`: two syncs for each of 200,000 files would take hours, and any can be written again."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(_DRAFT)
    draft.unlink(missing_ok=True)
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def _remove(folder: Path, name: str) -> None:
    (folder / name).unlink()
    with suppress(OSError):  # a folder with anything else in it stays
        for parent in Path(name).parents[:-2]:
            (folder / parent).rmdir()


def _read_record(folder: Path) -> dict[str, list[str]]:
    path = folder / RECORD
    try:
        record = msgspec.json.decode(path.read_bytes(), type=ExportRecord)
    except FileNotFoundError:
        return {}
    except (msgspec.DecodeError, UnicodeError):
        record = None
    if record and record.version > 1:
        raise UserError(f"{path} was written by a newer edged: upgrade edged, or export to another folder")
    if record is None or not all(map(_OWN_PATH.fullmatch, record.files)):
        raise UserError(f"{path} is damaged: delete it and export again; files of videos that have gone will then stay")
    return record.files


def _write_record(folder: Path, files: dict[str, list[str]]) -> None:
    with replacing(folder / RECORD, 0o666) as file:
        file.write(msgspec.json.encode(ExportRecord(1, files)))
