"""The service's user and units, and starting and stopping them."""

import importlib.util
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from edged.errors import UserError
from edged.install import places
from edged.install.places import COORDINATOR, DAEMON, DASHBOARD
from edged.install.steps import InstallStep, run, write
from edged.state_files import FEDERATION_FOLDER

HEADING = "# Written by edged install, from state_dir in the config. Put changes of your own in `systemctl edit`."


def is_installed(unit: str) -> bool:
    return (places.UNITS / unit).exists()


def is_enabled(unit: str) -> bool:
    return (places.UNITS / "multi-user.target.wants" / unit).is_symlink()


def installed_edge_units() -> list[str]:
    return [unit for unit in (DAEMON, DASHBOARD) if is_installed(unit)]


def units_to_run() -> list[str]:
    """The dashboard needs its extra, and stays off if the owner of a running edge has turned it off."""
    is_turned_off = is_enabled(DAEMON) and is_installed(DASHBOARD) and not is_enabled(DASHBOARD)
    return [DAEMON, DASHBOARD] if importlib.util.find_spec("streamlit") and not is_turned_off else [DAEMON]


def user_step() -> InstallStep:
    def make_users() -> None:
        write(places.SYSUSERS, places.shipped("edged.sysusers").read_bytes())
        run("systemd-sysusers", places.SYSUSERS)

    return InstallStep(f"Make the users in {places.SYSUSERS}, if they are not there", make_users)


def stop_steps() -> Iterator[InstallStep]:
    if units := installed_edge_units():
        yield InstallStep(f"Stop {' and '.join(units)}", partial(run, "systemctl", "stop", *units))


def start_steps(state_dir: Path) -> Iterator[InstallStep]:
    running = units_to_run()
    written = list(dict.fromkeys([*running, *installed_edge_units(), COORDINATOR]))
    yield InstallStep(f"Write {', '.join(written)} in {places.UNITS}", partial(_write_units, written, state_dir))
    # All before any starts. If one failed, the next run would take the others for turned off.
    yield InstallStep(f"Have {' and '.join(running)} start at each boot", partial(run, "systemctl", "enable", *running))
    for unit in running:
        yield InstallStep(f"Start {unit}", partial(_start, unit))
    if is_enabled(COORDINATOR):
        yield InstallStep(f"Restart {COORDINATOR}", partial(run, "systemctl", "restart", COORDINATOR))


def drop_ins(state_dir: Path) -> dict[str, str]:
    """By unit. The daemon waits for the disk, or it would fill the card under the mount point."""
    return {
        DAEMON: f'{HEADING}\n[Unit]\nRequiresMountsFor="{state_dir}/media"\n[Service]\nReadWritePaths="{state_dir}"\n',
        DASHBOARD: f'{HEADING}\n[Unit]\nRequiresMountsFor="{state_dir}"\n'
        f'[Service]\nReadOnlyPaths="{state_dir}"\nInaccessiblePaths="{state_dir / FEDERATION_FOLDER}"\n',
    }


def remove_units(units: Sequence[str]) -> None:
    run("systemctl", "disable", "--now", *units)
    for unit in units:
        (places.UNITS / unit).unlink()
        places.drop_in(unit).unlink(missing_ok=True)
        with suppress(OSError):  # it may hold the owner's own changes
            places.drop_in(unit).parent.rmdir()
    run("systemctl", "daemon-reload")


def _write_units(units: Sequence[str], state_dir: Path) -> None:
    for unit in units:
        write(places.UNITS / unit, places.shipped(unit).read_bytes())
        if text := drop_ins(state_dir).get(unit):
            write(places.drop_in(unit), text.encode())
    run("systemctl", "daemon-reload")


def _start(unit: str) -> None:
    began = int(time.time())
    try:
        run("systemctl", "restart", unit)
    except UserError as error:
        name = unit.removesuffix(".service")
        journal = ["journalctl", "--quiet", "--output=cat", "--lines=1", f"--identifier={name}", f"--since=@{began}"]
        last_words = subprocess.run(journal, capture_output=True, text=True, check=False).stdout.strip()
        raise UserError(f"{unit} did not start: {last_words.removeprefix('edged: ') or error}") from None
