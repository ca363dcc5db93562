"""The service's state directory: making it, moving an earlier state into it, and saving what an upgrade changes."""

import os
import pwd
import shutil
import sqlite3
import subprocess
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from sqlite_utils import Database

from edged.atomic import replacing
from edged.errors import UserError
from edged.federation.owner import as_owner, owner_name
from edged.install import places
from edged.install.steps import InstallStep, run
from edged.store.database import stored_version
from edged.store.lock import own_directory
from edged.store.reader import is_state, read_only_uri
from edged.store.schema import INDEX, LEDGER, LISTS, LOG
from edged.store.state import BACKUP_FOLDER, MEDIA_FOLDER
from edged.units import show_size

FEDERATION_FOLDER = "federation"
_MAY_BE_THERE = {"lost+found", MEDIA_FOLDER, FEDERATION_FOLDER}


def check_place(folder: Path) -> None:
    """Refuse a folder that the service could not use, or that is not its to take."""
    if not str(folder).isprintable() or set(str(folder)) & set('"\\%:'):
        raise UserError(f"systemd cannot be given the folder {str(folder)!r}: choose a plainer name")
    if places.is_hidden(folder):
        raise UserError(f"the service cannot see {folder}: choose a --state-dir outside {', '.join(places.HIDDEN)}")
    was_in_use = folder == places.opened_state_dir() != places.STATE
    if not (folder if was_in_use else folder.parent).is_dir():
        raise UserError(f"{folder if was_in_use else folder.parent} is not there: is its disk mounted?")
    is_new = folder.exists() and not is_state(folder) and owner_name(folder) != places.USER
    if is_new and {path.name for path in folder.iterdir()} - _MAY_BE_THERE:
        raise UserError(f"{folder} holds other files: give the edge a folder of its own, as in {folder}/edged")


def nearest_folder(folder: Path) -> Path:
    return folder if folder.exists() else folder.parent


def make_step(folder: Path) -> InstallStep:
    is_on_card = nearest_folder(folder).stat().st_dev == Path("/").stat().st_dev
    warning = ", which is on the system's own disk" if is_on_card and folder != places.STATE else ""
    return InstallStep(f"Give the user {places.USER} the folder {folder}{warning}", partial(_make, folder))


def move_step(origin: Path, folder: Path) -> InstallStep:
    media, key = origin / MEDIA_FOLDER, Path(FEDERATION_FOLDER, "key.json")
    if folder.resolve().is_relative_to(origin.resolve()):
        raise UserError(f"the state in {origin} cannot move into a folder of its own")
    if media.is_symlink() or media.is_mount():
        raise UserError(f"{media} is on a disk of its own, so {origin} cannot move: unmount or unlink it first")
    if len({(place / key).read_bytes() for place in (origin, folder) if (place / key).exists()}) > 1:
        raise UserError(f"{origin} and {folder} each have a key: remove the {FEDERATION_FOLDER} folder of one")
    size = sum(path.lstat().st_size for path in origin.rglob("*"))
    place = folder / MEDIA_FOLDER if (folder / MEDIA_FOLDER).exists() else nearest_folder(folder)
    if place.stat().st_dev != origin.stat().st_dev and (free := shutil.disk_usage(place).free) < size:
        raise UserError(f"the state in {origin} takes {show_size(size)}, and {place} has {show_size(free)} free")
    return InstallStep(f"Move the state in {origin} ({show_size(size)}) to {folder}", partial(_move, origin, folder))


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


def _move(origin: Path, folder: Path) -> None:
    """The index makes a folder a state, so it arrives last and leaves first: a move cut short can be repeated."""
    with own_directory(origin):
        others = shutil.ignore_patterns(INDEX.file, "lost+found")
        shutil.copytree(origin, folder, symlinks=True, ignore=others, copy_function=_copy, dirs_exist_ok=True)
        run("sync", "--file-system", folder, *folder.glob(MEDIA_FOLDER))
        with (origin / INDEX.file).open("rb") as index, replacing(folder / INDEX.file) as copy:
            shutil.copyfileobj(index, copy)
        _hand_over(folder)
        (origin / INDEX.file).unlink()
        shutil.rmtree(origin, ignore_errors=True)  # a mount point stays, empty


def _copy(origin: str, target: str) -> None:
    Path(target).unlink(missing_ok=True)
    try:
        os.link(origin, target)  # on the same disk, which then needs no room for a second cache
    except OSError:
        shutil.copy2(origin, target)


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
