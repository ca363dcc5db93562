"""A change to the machine, which a dry run describes and a real run also makes."""

import os
import subprocess
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from edged.atomic import replacing
from edged.errors import UserError


class InstallStep(NamedTuple):
    text: str
    act: Callable[[], object] = lambda: None  # a step without one is a remark


@contextmanager
def preparing(*, dry_run: bool) -> Iterator[None]:
    """For the making of a plan. A dry run needs neither root nor systemd, unless there is a service to look at."""
    if not dry_run:
        _require_root_and_systemd()
    try:
        yield
    except PermissionError as error:
        raise UserError(f"{error.filename} is closed to this user: run this command with sudo") from None


def carry_out(steps: Iterable[InstallStep], say: Callable[[str], None], *, dry_run: bool) -> None:
    os.umask(0o022)
    for step in steps:
        say(step.text)
        if not dry_run:
            step.act()
    if dry_run:
        say("This was a dry run: nothing has changed.")


def _require_root_and_systemd() -> None:
    if os.geteuid():
        raise UserError("this changes the system: run it with sudo, or with --dry-run to see what it would do")
    if not Path("/run/systemd/system").is_dir():
        raise UserError("systemd is not running here: start edged serve in the way that this system starts services")


def run(*command: str | Path) -> None:
    result = subprocess.run(command, capture_output=True, text=True, check=False, cwd="/")
    if result.returncode:
        complaint = result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}"
        raise UserError(f"{' '.join(map(str, command))} failed: {complaint}")


def write(path: Path, content: bytes, mode: int = 0o644, group: int = 0) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, mode) as file:
        os.fchown(file.fileno(), 0, group)
        file.write(content)
