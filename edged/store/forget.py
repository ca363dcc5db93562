"""Erasing an edge's viewing history. The ledger is not touched, so nothing is refunded.

The wish is a file in the state directory. Whoever holds the lock carries it out, and removes the file last, so
that a crash halfway is finished at the next start.
"""

import os
import shutil
import sqlite3
import time
from collections.abc import Mapping
from pathlib import Path

from edged.atomic import sync_directory
from edged.damage import copies_of
from edged.errors import UserError
from edged.state_files import FORGET_ALL_FILE, FORGET_BUT_CACHE_FILE, MEDIA_FOLDER, STATE_FILES
from edged.store.lock import is_locked, own_directory
from edged.store.media import MediaStore
from edged.store.reader import require_state
from edged.store.state import open_state

PATIENCE_SECONDS = 120


def forget(directory: Path, *, keep_cache: bool) -> None:
    """Return once the history is gone, whether this process or a running daemon erased it."""
    require_state(directory)
    (directory / (FORGET_BUT_CACHE_FILE if keep_cache else FORGET_ALL_FILE)).touch(0o600)
    sync_directory(directory)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while is_asked(directory):
        if not is_locked(directory):
            with own_directory(directory):
                erase_if_asked(directory)
        elif time.monotonic() > deadline:
            raise UserError("the daemon has not erased the history yet: restart it, and it will do so first")
        else:
            time.sleep(0.05)


def is_asked(directory: Path) -> bool:
    return (directory / FORGET_ALL_FILE).exists() or (directory / FORGET_BUT_CACHE_FILE).exists()


def erase_if_asked(directory: Path) -> None:
    """The caller holds the lock, and has nothing open."""
    wishes = [name for name in (FORGET_BUT_CACHE_FILE, FORGET_ALL_FILE) if (directory / name).exists()]
    if not wishes:
        return
    keep_cache = FORGET_ALL_FILE not in wishes
    for file in STATE_FILES:
        if file.forget == "erases":
            _remove(directory, file.name if file.inside else f"{file.name}*")
    with open_state(directory) as state:
        _forget_media(directory / MEDIA_FOLDER, state.index.cached() if keep_cache else {})
        try:
            state.index.forget(keep_cache=keep_cache)
            state.lists.forget()
        except sqlite3.Error as error:
            raise UserError(f"cannot erase the history in {directory}: {error}") from None
    for file in STATE_FILES:
        if file.forget == "empties":
            _remove(directory, copies_of(file.name))
    for name in wishes:
        (directory / name).unlink(missing_ok=True)


def _remove(directory: Path, pattern: str) -> None:
    for path in directory.glob(pattern):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    sync_directory(directory)


def _forget_media(folder: Path, kept: Mapping[str, int]) -> None:
    MediaStore(folder).reconcile(kept)
    for path in (*folder.glob("*.data"), *folder.glob("*.layout")):
        os.utime(path, (0, 0))
    sync_directory(folder)
