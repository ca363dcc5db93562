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
from edged.errors import UserError
from edged.store.database import damaged_copy
from edged.store.history import HISTORY_FILE, MODEL_FILE
from edged.store.lock import is_locked, own_directory
from edged.store.media import MediaStore
from edged.store.reader import require_state
from edged.store.schema import INDEX, LISTS, LOG
from edged.store.state import BACKUP_FOLDER, DEAD_FILE, MEDIA_FOLDER, open_state

EVERYTHING, KEEPING_CACHE = "forget-all", "forget-but-cache"
PATIENCE_SECONDS = 120


def forget(directory: Path, *, keep_cache: bool) -> None:
    """Return once the history is gone, whether this process or a running daemon erased it."""
    require_state(directory)
    (directory / (KEEPING_CACHE if keep_cache else EVERYTHING)).touch(0o600)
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
    return (directory / EVERYTHING).exists() or (directory / KEEPING_CACHE).exists()


def erase_if_asked(directory: Path) -> None:
    """The caller holds the lock, and has nothing open."""
    wishes = [name for name in (KEEPING_CACHE, EVERYTHING) if (directory / name).exists()]
    if not wishes:
        return
    keep_cache = EVERYTHING not in wishes
    # The model goes too: one that was trained alone is a summary of the history, and a cohort sends its own again.
    for prefix in (LOG.file, HISTORY_FILE, MODEL_FILE, DEAD_FILE):
        _remove(directory, prefix)
    if (directory / BACKUP_FOLDER).exists():
        shutil.rmtree(directory / BACKUP_FOLDER)
    with open_state(directory) as state:
        _forget_media(directory / MEDIA_FOLDER, state.index.cached() if keep_cache else {})
        try:
            state.index.forget(keep_cache=keep_cache)
            state.lists.forget()
        except sqlite3.Error as error:
            raise UserError(f"cannot erase the history in {directory}: {error}") from None
    for schema in (INDEX, LISTS):
        _remove(directory, damaged_copy(directory, schema).name)
    for name in wishes:
        (directory / name).unlink(missing_ok=True)


def _remove(directory: Path, prefix: str) -> None:
    for path in directory.glob(f"{prefix}*"):
        path.unlink()
    sync_directory(directory)


def _forget_media(folder: Path, kept: Mapping[str, int]) -> None:
    MediaStore(folder).reconcile(kept)
    for path in (*folder.glob("*.data"), *folder.glob("*.layout")):
        os.utime(path, (0, 0))
    sync_directory(folder)
