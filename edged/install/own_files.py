"""Which files in a state directory are the edge's. One that was run by hand may share a folder with the owner's."""

from collections.abc import Iterator
from pathlib import Path

from edged.store.forget import EVERYTHING, KEEPING_CACHE
from edged.store.history import HISTORY_FILE, MODEL_FILE
from edged.store.lock import LOCK_FILE
from edged.store.media import UNFINISHED_FOLDER
from edged.store.schema import INDEX, LEDGER, LISTS, LOG
from edged.store.state import BACKUP_FOLDER, DEAD_FILE, MEDIA_FOLDER
from edged.store.thumbnails import THUMBNAILS

FEDERATION_FOLDER, SOURCES_FOLDER = "federation", "sources"
OWN_FOLDERS = (MEDIA_FOLDER, SOURCES_FOLDER, FEDERATION_FOLDER, BACKUP_FOLDER)
_PATTERNS = (
    *(f"{schema.file}*" for schema in (LEDGER, INDEX, LOG, LISTS, THUMBNAILS)),
    *(f"{HISTORY_FILE}*", f"{MODEL_FILE}*", f"{DEAD_FILE}*", LOCK_FILE, EVERYTHING, KEEPING_CACHE, ".new-*"),
    *(f"{MEDIA_FOLDER}/{'[0-9a-f]' * 32}.{kind}" for kind in ("data", "layout", "partial")),
    f"{MEDIA_FOLDER}/{UNFINISHED_FOLDER}/*",
    f"{SOURCES_FOLDER}/*.db*",
    f"{FEDERATION_FOLDER}/**/*",
    f"{BACKUP_FOLDER}/*",
)


def own_files(folder: Path) -> list[Path]:
    found = (path for pattern in _PATTERNS for path in folder.glob(pattern))
    return [path for path in found if path.is_symlink() or not path.is_dir()]


def other_files(folder: Path) -> Iterator[Path]:
    """Those that are not the edge's. A folder of the owner's is not looked into."""
    own = set(own_files(folder))
    folders = [folder / name for name in (".", *OWN_FOLDERS, f"{MEDIA_FOLDER}/{UNFINISHED_FOLDER}")]
    known = own | set(folders) | {path.parent for path in own}
    for each in filter(Path.is_dir, folders):
        yield from (path for path in each.iterdir() if path not in known and path.name != "lost+found")
