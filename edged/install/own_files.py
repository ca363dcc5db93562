"""Which files in a state directory are the edge's. One that was run by hand may share a folder with the owner's."""

from collections.abc import Iterator
from pathlib import Path

from edged.state_files import MEDIA_FOLDER, STATE_FILES, UNFINISHED_FOLDER

OWN_FOLDERS = tuple(file.name for file in STATE_FILES if file.inside)
_PATTERNS = (*(pattern for file in STATE_FILES for pattern in file.patterns), ".new-*")  # as `replacing` names a draft


def own_files(folder: Path) -> list[Path]:
    found = dict.fromkeys(path for pattern in _PATTERNS for path in folder.glob(pattern))
    return [path for path in found if path.is_symlink() or not path.is_dir()]


def other_files(folder: Path) -> Iterator[Path]:
    """Those that are not the edge's. A folder of the owner's is not looked into."""
    own = set(own_files(folder))
    folders = [folder / name for name in (".", *OWN_FOLDERS, f"{MEDIA_FOLDER}/{UNFINISHED_FOLDER}")]
    known = own | set(folders) | {path.parent for path in own}
    for each in filter(Path.is_dir, folders):
        yield from (path for path in each.iterdir() if path not in known and path.name != "lost+found")
