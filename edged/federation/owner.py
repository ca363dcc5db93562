"""Working in a service's state directory from a shell, without leaving files there that the service cannot read."""

import os
import pwd
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edged.errors import UserError


def owner_name(path: Path) -> str:
    uid = path.stat().st_uid
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"user {uid}"


@contextmanager
def as_owner(folder: Path) -> Iterator[None]:
    """Root becomes the folder's owner for the block. Changing owners afterwards would go through that user's links."""
    status = folder.stat() if folder.is_dir() else None
    if status is None or status.st_uid == os.geteuid():
        yield
    elif os.geteuid() != 0:
        if not os.access(folder, os.R_OK | os.X_OK):
            raise UserError(f"{folder} belongs to {owner_name(folder)}: run this command with sudo")
        yield
    else:
        group = os.getegid()
        os.setegid(status.st_gid)
        os.seteuid(status.st_uid)
        try:
            yield
        finally:
            os.seteuid(0)
            os.setegid(group)
