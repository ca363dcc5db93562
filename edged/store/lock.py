"""One writer to a state directory. The kernel drops the lock however its holder ends."""

import fcntl
import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edged.errors import UserError

LOCK_FILE = "lock"
ATTEMPTS = 10  # `is_locked` holds the lock for an instant


@contextmanager
def own_directory(directory: Path) -> Iterator[None]:
    """Create the directory if need be, close it to other users, and keep other writers out."""
    directory.mkdir(0o700, parents=True, exist_ok=True)
    mode = directory.stat().st_mode
    if mode & stat.S_ISVTX:
        raise UserError(f"{directory} is shared between users: give the edge a --state-dir of its own")
    if mode & 0o077:
        directory.chmod(0o700)
    descriptor = os.open(directory / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        _acquire(descriptor, directory)
        yield
    finally:
        os.close(descriptor)


def is_locked(directory: Path) -> bool:
    try:
        with (directory / LOCK_FILE).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False


def _acquire(descriptor: int, directory: Path) -> None:
    for _ in range(ATTEMPTS):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            time.sleep(0.02)
    raise UserError(f"another edged is using {directory}: stop it, or use another --state-dir")
