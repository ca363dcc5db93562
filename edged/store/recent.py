"""The batches since the history was last saved, so that a crash does not give a resumed video fresh decoys."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from edged.atomic import sync_directory
from edged.state_files import RECENT_FILE


def append_batch(directory: Path, videos: Sequence[str]) -> None:
    """`videos` has the real one first. This survives the end of the process, and `sync_batches` a power cut."""
    with open(directory / RECENT_FILE, "a", encoding="ascii", opener=_private) as file:
        file.write("\n" + json.dumps(videos))  # the break comes first, to end a line that a crash cut short


def sync_batches(directory: Path) -> None:
    with suppress(FileNotFoundError), (directory / RECENT_FILE).open("rb") as file:
        os.fsync(file.fileno())
    sync_directory(directory)


def clear_batches(directory: Path) -> None:
    """Call it once the history has them all."""
    (directory / RECENT_FILE).unlink(missing_ok=True)


def read_batches(directory: Path) -> Iterator[list[str]]:
    """Oldest first. A damaged line is passed over."""
    with suppress(OSError), (directory / RECENT_FILE).open("rb") as file:
        for line in file:
            with suppress(ValueError):
                videos = json.loads(line)
                if isinstance(videos, list) and videos and all(isinstance(video, str) for video in videos):
                    yield videos


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
