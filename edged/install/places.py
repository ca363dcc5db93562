"""Where an installed service keeps its files, and what its sandbox lets it see."""

import re
from contextlib import suppress
from pathlib import Path

from edged.config import Config, load_config
from edged.store.reader import is_state

USER = "edged"
CONFIG = Path("/etc/edged/edged.toml")
STATE = Path("/var/lib/edged")  # unless the config names another state_dir
VENV = Path("/opt/edged/venv")
COMMANDS = Path("/usr/local/bin")
SYSUSERS = Path("/etc/sysusers.d/edged.conf")
UNITS = Path("/etc/systemd/system")
DAEMON, DASHBOARD, COORDINATOR = "edged.service", "edged-dashboard.service", "cp-coordinator.service"
HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")  # by ProtectHome and PrivateTmp


def shipped(name: str) -> Path:
    """A file of the repository's systemd folder, which a wheel has inside this package."""
    package = Path(__file__).parent
    in_wheel = package / "systemd"
    return (in_wheel if in_wheel.is_dir() else package.parents[1] / "systemd") / name


def is_hidden(path: Path) -> bool:
    return any(each.is_relative_to(folder) for folder in HIDDEN for each in (path.absolute(), path.resolve()))


def drop_in(unit: str) -> Path:
    """The file that opens the state directory to a unit. `systemctl edit` writes another beside it."""
    return UNITS / f"{unit}.d" / "edged-install.conf"


def opened_state_dir() -> Path:
    """The folder that the daemon's unit was last given to write in."""
    with suppress(FileNotFoundError):
        if line := re.search(r'(?m)^ReadWritePaths="(.*)"$', drop_in(DAEMON).read_text()):
            return Path(line[1])
    return STATE


def named_state_dir(config_file: Path) -> Path:
    """The service's folder by its config. A user's default, in a home, is not the service's."""
    named = load_config(config_file).state_dir
    return STATE if named == Config().state_dir else named


def state_in_use(named: Path) -> Path:
    """A state stays where the units had it until `edged install` moves it to the folder that the config names."""
    opened = opened_state_dir()
    return opened if not is_state(named) and is_state(opened) else named
