"""The cached videos on disk: one file of bytes for each, and a small layout that says where its parts lie.

A video is written under a temporary name, made durable, renamed, and only then entered in the cache index. So after a
power cut the index may lack a whole file or list a deleted one, and `reconcile` mends both; it never lists a torn one.
"""

import contextlib
import errno
import hashlib
import os
import re
import shutil
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from edged.state_files import UNFINISHED_FOLDER

_OWN_NAME = re.compile(r"[0-9a-f]{32}\.(data|layout|partial)")  # any other file in the folder is left alone
_RESERVE = 32 << 20  # bytes of the disk left to the ledger


class MediaFile:
    """An open file that closes with its last user. A viewer can therefore finish a video that has been evicted."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        weakref.finalize(self, os.close, descriptor)

    def write(self, offset: int, data: bytes) -> None:
        view = memoryview(data)
        while view:
            written = os.pwrite(self.descriptor, view, offset)
            view, offset = view[written:], offset + written

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self.descriptor, size, offset)


class Extent(NamedTuple):
    """Where one part lies in a video's file."""

    offset: int
    size: int
    media_type: str


class MediaLayout(msgspec.Struct, frozen=True):
    format: Literal[1]
    size: int
    etag: str
    parts: dict[str, Extent]


class StoredVideo(NamedTuple):
    file: MediaFile
    layout: MediaLayout


class MediaStore:
    def __init__(self, directory: Path) -> None:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._directory = directory

    def reconcile(self, index: Mapping[str, int], *, keep_unfinished: bool = False) -> list[str]:
        """Delete each file that `index` does not list whole, and return the ids that it lists in vain."""
        if not keep_unfinished and (self._directory / UNFINISHED_FOLDER).exists():
            shutil.rmtree(self._directory / UNFINISHED_FOLDER)
        ours = (path for path in self._directory.iterdir() if _OWN_NAME.fullmatch(path.name))
        sizes = {path.name: path.stat().st_size for path in ours}
        lost = []
        for video, size in index.items():
            data, layout = f"{_stem(video)}.data", f"{_stem(video)}.layout"
            if sizes.get(data) == size and sizes.get(layout):
                del sizes[data], sizes[layout]
            else:
                lost.append(video)
        for name in sizes:
            (self._directory / name).unlink()
        return lost

    def open(self, video: str) -> StoredVideo | None:
        """None if the video is gone or damaged."""
        try:
            layout = msgspec.json.decode(self._path(video, "layout").read_bytes(), type=MediaLayout)
            file = MediaFile(os.open(self._path(video, "data"), os.O_RDONLY))
        except (FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError):
            return None
        except OSError as error:
            if error.errno != errno.EIO:  # such as too many open files, which is no reason to give the video up
                raise
            return None
        return StoredVideo(file, layout) if os.fstat(file.descriptor).st_size == layout.size else None

    def free(self) -> int:
        """The bytes that videos may still take. None of a disk that cannot be asked."""
        try:
            return shutil.disk_usage(self._directory).free - _RESERVE
        except OSError:
            return 0

    def has_room(self, size: int) -> bool:
        return self.free() >= size

    def commit(self, video: str, stored: StoredVideo, draft: Path) -> None:
        """Make the video at `draft` durable under its final name. This waits for the disk."""
        os.fsync(stored.file.descriptor)
        layout = MediaFile(os.open(self._path(video, "layout"), os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600))
        layout.write(0, msgspec.json.encode(stored.layout))
        os.fsync(layout.descriptor)
        draft.rename(self._path(video, "data"))
        directory = MediaFile(os.open(self._directory, os.O_RDONLY))
        os.fsync(directory.descriptor)

    def remove(self, video: str) -> None:
        for kind in ("data", "layout"):
            with contextlib.suppress(OSError):  # on a disk gone read-only, the next start tries again
                self._path(video, kind).unlink()

    def _path(self, video: str, kind: str) -> Path:
        return self._directory / f"{_stem(video)}.{kind}"


def media_fault(directory: Path) -> str | None:
    """Why no video can be stored in the folder, if that is so. It writes nothing, to spare a card."""
    try:
        if os.statvfs(directory).f_flag & os.ST_RDONLY:
            return "its disk is read-only"
    except FileNotFoundError:  # the store makes it
        return "it links to a folder that is not there" if directory.is_symlink() else None
    except OSError as error:
        return error.strerror
    if not os.access(directory, os.R_OK | os.W_OK | os.X_OK, effective_ids=True):
        return "it is closed to the edge's user"
    return None


def _stem(video: str) -> str:
    """Ids are the provider's text, and never name a path."""
    return hashlib.sha256(video.encode()).hexdigest()[:32]
