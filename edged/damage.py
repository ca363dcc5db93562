"""A state file that is found damaged is kept as NAME.damaged, and the owner is told while that copy is there."""

import logging
from contextlib import suppress
from pathlib import Path

from edged.atomic import sync_directory
from edged.state_files import SOURCES_FOLDER, STATE_FILES, StateFile

DAMAGED = ".damaged"

logger = logging.getLogger(__name__)


def set_aside(path: Path) -> None:
    """With the side files of a database, and in place of any earlier copy."""
    logger.error("%s is damaged: moving it to %s", path, path.name + DAMAGED)
    for suffix in ("", "-wal", "-shm"):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").replace(f"{path}{DAMAGED}{suffix}")
    sync_directory(path.parent)


def copies_of(name: str) -> str:
    """The pattern of a state file's damaged copies."""
    return f"{name}/*{DAMAGED}*" if name == SOURCES_FOLDER else f"{name}{DAMAGED}*"


def damaged_files(directory: Path) -> tuple[StateFile, ...]:
    return tuple(file for file in STATE_FILES if any(directory.glob(copies_of(file.name))))
