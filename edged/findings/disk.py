"""How the disk under a state directory is doing."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

from edged.damage import damaged_files
from edged.state_files import MEDIA_FOLDER, StateFile
from edged.store.lock import is_distress_raised


class StateDisk(NamedTuple):
    directory: Path
    free: int | None = None  # bytes, where the videos lie; None if the disk does not say
    open_folder: Path | None = None  # one that other users can read
    damaged: tuple[StateFile, ...] = ()
    refuses_health: bool = False  # the running daemon cannot write its health record


def look_at_disk(directory: Path) -> StateDisk:
    """It writes nothing, and holds also for a reader to whom the directory is mounted read-only."""
    media, refuses_health = directory / MEDIA_FOLDER, False
    try:
        refuses_health = is_distress_raised(directory)
        videos = media.resolve() if media.exists() else directory
        reachable = (directory, videos) if media.is_symlink() else (directory,)
        open_folder = next((folder for folder in reachable if folder.stat().st_mode & 0o077), None)
        return StateDisk(
            directory, shutil.disk_usage(videos).free, open_folder, damaged_files(directory), refuses_health
        )
    except OSError:
        return StateDisk(directory, refuses_health=refuses_health)


def write_fault(folder: Path) -> str | None:
    """Why a write fails there, if it does: a failing disk may show no other sign. The file has no name, and is gone."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(bytes(4096))
            os.fsync(file.fileno())
    except FileNotFoundError:  # the store makes the folder
        return None
    except OSError as error:
        return error.strerror
    return None
