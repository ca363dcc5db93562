"""Replacing a file so that a reader, or a power cut, finds the old one or the new one and never a part of either."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path, mode: int = 0o600, *, draft: Path | None = None) -> Iterator[BinaryIO]:
    """Yields a new file, which takes the place of `path` unless the block raises. The umask applies to `mode`.

    A caller that is the only writer can name the `draft`, so that one left by a crash is found and reused.
    """
    flags = os.O_WRONLY | os.O_CREAT | (os.O_TRUNC if draft else os.O_EXCL)
    draft = draft or path.with_name(f".new-{os.urandom(8).hex()}")
    try:
        with os.fdopen(os.open(draft, flags, mode), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_directory(path.parent)


def sync_directory(directory: Path) -> None:
    """Make renames and deletions in it survive a power cut."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
