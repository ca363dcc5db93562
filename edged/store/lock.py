"""One writer to a state directory. The kernel drops the lock however its holder ends."""

import fcntl
import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edged.errors import UserError
from edged.state_files import LOCK_FILE

ATTEMPTS = 10  # `is_locked` holds the lock for an instant


@contextmanager
def own_directory(directory: Path) -> Iterator[None]:
    """Create the directory if need be, close it to other users, and keep other writers out."""
    directory.mkdir(0o700, parents=True, exist_ok=True)
    mode = directory.stat().st_mode
    if mode & stat.S_ISVTX:
        raise UserError(f"{directory} is shared between users: give the edge a --state-dir of its own")
    if mode & 0o077:
        try:
            directory.chmod(0o700)
        except PermissionError:
            raise UserError(f"{directory} cannot be made private: use a folder of your own, on ext4") from None
    descriptor = os.open(directory / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        _acquire(descriptor, directory)
        yield
    finally:
        os.close(descriptor)


def is_locked(directory: Path) -> bool:
    return _is_held(directory / LOCK_FILE)


class DistressSignal:
    """Raised while the daemon cannot write its health record. It is a lock on the directory, which takes no write."""

    def __init__(self, directory: Path) -> None:
        self._descriptor = os.open(directory, os.O_RDONLY)

    def close(self) -> None:
        os.close(self._descriptor)

    def set(self, *, is_raised: bool) -> None:
        with suppress(OSError):  # a reader holds the lock for an instant, and the next report tries again
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if is_raised else fcntl.LOCK_UN)


def is_distress_raised(directory: Path) -> bool:
    return is_locked(directory) and _is_held(directory)


def _is_held(path: Path) -> bool:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


def _acquire(descriptor: int, directory: Path) -> None:
    for _ in range(ATTEMPTS):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            time.sleep(0.02)
    raise UserError(f"another edged is using {directory}: stop it, or use another --state-dir")
