"""The edge that the owner ran by hand before installing, and the settings that it ran with."""

import os
import pwd
from pathlib import Path
from typing import NamedTuple

from edged.errors import UserError
from edged.store.health import Health
from edged.store.lock import is_locked
from edged.store.reader import is_state, read_health, read_state


class HandRun(NamedTuple):
    folder: Path
    health: Health | None  # None if it never got ready


def find_hand_run(named: Path | None) -> HandRun | None:
    """The one in the folder that was named, or else in the default folder of whoever ran sudo."""
    folder = named.absolute() if named else _owners_home() / ".local" / "state" / "edged"
    if not is_state(folder):
        if named:
            raise UserError(f"no edge has run in {named}, so there is nothing to take over")
        return None
    if is_locked(folder):
        raise UserError(f"an edged serve is running in {folder}: stop it, and the service will take over its state")
    with read_state(folder) as state:
        return HandRun(folder, read_health(state))


def _owners_home() -> Path:
    try:
        return Path(pwd.getpwnam(os.environ["SUDO_USER"]).pw_dir)
    except KeyError:
        return Path.home()
