"""The service's state directory: making it, moving an earlier state into it, and saving what an upgrade changes."""

import os
import pwd
import shutil
import sqlite3
import subprocess
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from sqlite_utils import Database

from edged.atomic import replacing
from edged.errors import UserError
from edged.federation.owner import as_owner, owner_name
from edged.install import places
from edged.install.own_files import OWN_FOLDERS, other_files, own_files
from edged.install.steps import InstallStep, run
from edged.state_files import BACKUP_FOLDER, FEDERATION_FOLDER, KEY_FILE, MEDIA_FOLDER
from edged.store.database import stored_version
from edged.store.lock import own_directory
from edged.store.reader import is_state, read_only_uri
from edged.store.schema import INDEX, LEDGER, LISTS, LOG
from edged.units import show_size


def check_folder(folder: Path) -> None:
    """Refuse a folder that the service could not use, or that is not its to take."""
    if not str(folder).isprintable() or set(str(folder)) & set('"\\%:'):
        raise UserError(f"systemd cannot be given the folder {str(folder)!r}: choose a plainer name")
    if places.is_hidden(folder):
        raise UserError(f"the service cannot see {folder}: choose a --state-dir outside {', '.join(places.HIDDEN)}")
    was_in_use = folder == places.opened_state_dir() != places.STATE
    if not (folder if was_in_use else folder.parent).is_dir():
        raise UserError(f"{folder if was_in_use else folder.parent} is not there: is its disk mounted?")
    is_new = folder.exists() and owner_name(folder) != places.USER
    if is_new and (other := next(other_files(folder), None)):
        cure = f"--state-dir {folder}/edged" + f" --take-over {folder}" * is_state(folder)
        raise UserError(f"{folder} holds other files, such as {other}: give the edge a folder of its own, with {cure}")


def nearest_folder(folder: Path) -> Path:
    return folder if folder.exists() else folder.parent


def make_step(folder: Path) -> InstallStep:
    is_on_card = nearest_folder(folder).stat().st_dev == Path("/").stat().st_dev
    warning = ", which is on the system's own disk" if is_on_card and folder != places.STATE else ""
    return InstallStep(f"Give the user {places.USER} the folder {folder}{warning}", partial(_make, folder))


def move_step(origin: Path, folder: Path) -> InstallStep:
    key = Path(FEDERATION_FOLDER, KEY_FILE)
    for inner in (origin / name for name in OWN_FOLDERS):
        if (folder / inner.name).resolve().is_relative_to(inner.resolve()):
            raise UserError(f"the state in {origin} cannot move into a folder of its own")
        if inner.is_symlink() or inner.is_mount():
            raise UserError(f"{inner} is on a disk of its own, so {origin} cannot move: unmount or unlink it first")
    if len({(each / key).read_bytes() for each in (origin, folder) if (each / key).exists()}) > 1:
        raise UserError(f"{origin} and {folder} each have a key: remove the {FEDERATION_FOLDER} folder of one")
    size = _size(origin)
    target = folder / MEDIA_FOLDER if (folder / MEDIA_FOLDER).exists() else nearest_folder(folder)
    room = shutil.disk_usage(target).free + _size(folder)  # what a move that was cut short left there is replaced
    if target.stat().st_dev != origin.stat().st_dev and room < size:
        raise UserError(f"the state in {origin} takes {show_size(size)}, and {target} has {show_size(room)} free")
    text = f"Move the state in {origin} ({show_size(size)}) to {folder}"
    return InstallStep(text + ". Other files stay" * any(other_files(origin)), partial(_move, origin, folder))


def backup_steps(current: Path, folder: Path) -> Iterator[InstallStep]:
    """For each database whose format the daemon will change. They are in `current` now, and in `folder` by then."""
    for schema in (LEDGER, INDEX, LOG, LISTS):
        path = current / schema.file
        try:
            with closing(sqlite3.connect(read_only_uri(path), uri=True)) as connection:
                version = stored_version(Database(connection, execute_plugins=False), schema, path)
        except (sqlite3.Error, UnicodeError):  # missing or damaged, and the daemon will make a new one
            continue
        if 0 < version < schema.version:
            text = f"{schema.file} goes from format {version} to {schema.version}: save it in {folder / BACKUP_FOLDER}"
            yield InstallStep(text, partial(_back_up, folder, schema.file))


def _make(folder: Path) -> None:
    (folder / FEDERATION_FOLDER).mkdir(0o700, parents=True, exist_ok=True)
    try:
        _hand_over(folder)
        folder.chmod(0o700)
        keeps_permissions = owner_name(folder) == places.USER and not folder.stat().st_mode & 0o077
    except PermissionError:
        keeps_permissions = False
    if not keeps_permissions:
        raise UserError(f"the disk of {folder} cannot keep files private: it needs a file system such as ext4")
    user = pwd.getpwnam(places.USER)
    as_user = partial(subprocess.run, user=user.pw_uid, group=user.pw_gid, extra_groups=[], cwd="/", check=False)
    if as_user(["test", "-w", folder]).returncode:
        raise UserError(f"the user {places.USER} cannot get to {folder}: a folder above it is closed to other users")


def _hand_over(folder: Path) -> None:
    """Only what has another owner is touched: a new change time would make the history look like a restored copy."""
    user = pwd.getpwnam(places.USER)
    for _, _, files, descriptor in os.fwalk(folder.resolve()):
        for name in (".", *files):
            try:
                if os.stat(name, dir_fd=descriptor, follow_symlinks=False).st_uid != user.pw_uid:
                    os.chown(name, user.pw_uid, user.pw_gid, dir_fd=descriptor, follow_symlinks=False)
            except FileNotFoundError:  # the daemon may still be running
                continue


def _size(folder: Path) -> int:
    size = 0
    for path in own_files(folder):
        with suppress(FileNotFoundError):  # the daemon may still be running
            size += path.lstat().st_size
    return size


def _move(origin: Path, folder: Path) -> None:
    """The index makes a folder a state, so it arrives last and leaves first: a move cut short can be repeated."""
    index, mode = origin / INDEX.file, origin.stat().st_mode
    with own_directory(origin):
        origin.chmod(mode)  # which the lock has closed, though the service may have to pass through it
        others = [path for path in own_files(origin) if path != index]
        try:
            _clear_leftovers(folder)
            for path in others:
                _copy(path, folder / path.relative_to(origin))
            run("sync", "--file-system", folder, *folder.glob(MEDIA_FOLDER))
            with index.open("rb") as original, replacing(folder / INDEX.file) as copy:
                shutil.copyfileobj(original, copy)
        except OSError as error:
            cure = "mend that, and run this command again"
            raise UserError(
                f"cannot move to {folder}: {error.strerror}. The state is whole in {origin}: {cure}"
            ) from None
        _hand_over(folder)
        for path in (index, *others):
            path.unlink()
    _remove_empty_folders(origin)


def _clear_leftovers(folder: Path) -> None:
    """Of a move that was cut short. A write-ahead log from then would damage the database of today."""
    for path in own_files(folder):
        if path.suffix != ".db" and not path.is_relative_to(folder / FEDERATION_FOLDER):
            path.unlink()


def _copy(origin: Path, target: Path) -> None:
    target.parent.mkdir(0o700, parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        os.link(origin, target, follow_symlinks=False)  # on the same disk, which then needs no room for a second cache
    except OSError:
        shutil.copy2(origin, target, follow_symlinks=False)


def _remove_empty_folders(origin: Path) -> None:
    inner = [Path(emptied) for name in OWN_FOLDERS for emptied, _, _ in os.walk(origin / name, topdown=False)]
    for emptied in (*inner, origin):
        with suppress(OSError):  # a mount point stays, and so does a folder with files of the owner's
            emptied.rmdir()


def _back_up(folder: Path, name: str) -> None:
    with as_owner(folder):
        backup = folder / BACKUP_FOLDER / name
        backup.parent.mkdir(0o700, exist_ok=True)
        backup.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(folder / name)) as connection:
                connection.execute("VACUUM INTO ?", [str(backup)])
        except sqlite3.Error as error:
            raise UserError(f"cannot save {name} in {backup.parent}: {error}") from None
