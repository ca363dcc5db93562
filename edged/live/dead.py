"""Listed videos whose origin has said that it has no such file. The marks outlast a restart."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from edged.atomic import replacing
from edged.core.settings import DAY
from edged.damage import set_aside
from edged.sources.describe import fingerprint
from edged.sources.entry import Entry
from edged.state_files import DEAD_FILE

AVOIDED_SECONDS = DAY  # a mirror may only have lacked the file for a while
MAX_DEAD = 1000  # the oldest mark gives way


class DeadMark(NamedTuple):
    url: str  # a fingerprint of the catalog's, which may hold a key
    time: float


class DeadVideos:
    """A mark stays until the video arrives after all, has a new URL, or leaves the catalog."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / DEAD_FILE
        self._marks = self._restore()  # the oldest first
        self._saved = dict(self._marks)

    def __len__(self) -> int:
        return len(self._marks)

    def mark(self, entry: Entry, now: float) -> None:
        self.clear(entry.id)
        self._marks[entry.id] = DeadMark(fingerprint(entry.url), now)
        if len(self._marks) > MAX_DEAD:
            self.clear(next(iter(self._marks)))

    def clear(self, video: str) -> None:
        self._marks.pop(video, None)

    def clear_outdated(self, entry_of: Callable[[str], Entry | None]) -> None:
        for video, mark in list(self._marks.items()):
            if (entry := entry_of(video)) is None or fingerprint(entry.url) != mark.url:
                self.clear(video)

    def avoided(self, now: float) -> set[str]:
        """Those that are no decoys and are not fetched ahead."""
        return {video for video, mark in self._marks.items() if abs(now - mark.time) <= AVOIDED_SECONDS}

    def unsaved(self) -> dict[str, DeadMark] | None:
        return None if self._marks == self._saved else dict(self._marks)

    def write(self, marks: dict[str, DeadMark]) -> None:
        """Any thread may call it with what `unsaved` gave."""
        with replacing(self._path, draft=self._path.with_suffix(".json.new")) as file:
            file.write(msgspec.json.encode(marks))
        self._saved = marks

    def _restore(self) -> dict[str, DeadMark]:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=dict[str, DeadMark])
        except FileNotFoundError:
            return {}
        except (OSError, msgspec.DecodeError, UnicodeError):
            with suppress(OSError):
                set_aside(self._path)
            return {}
