"""Finding the edge that a command is meant for: the user's own, or the machine's service."""

import sys
from pathlib import Path

import click
from msgspec.structs import replace

from edged.config import Config, load_config
from edged.errors import UserError
from edged.install import places
from edged.store.lock import is_locked

SERVICE_CONFIG = places.CONFIG


def find_edge(config_file: Path | None, state_dir: str | None) -> tuple[Config, Path | None]:
    """Its settings and their file."""
    config_file = find_config(config_file, state_dir)
    config = load_config(config_file, state_dir=state_dir)
    if config_file == SERVICE_CONFIG and not state_dir:
        config = replace(config, state_dir=places.state_in_use(places.named_state_dir(SERVICE_CONFIG)))
    return config, config_file


def find_config(config_file: Path | None, state_dir: str | None) -> Path | None:
    """With no flag it is the service's, and not that of a second edge or of a trial that was left behind."""
    if config_file or state_dir or not SERVICE_CONFIG.exists():
        return config_file
    own, has_service = Config().state_dir, (places.UNITS / places.DAEMON).exists()
    if own.exists():
        if not has_service or is_locked(own):
            return None
        click.echo(f"This is about the service. For the older state in your home, add --state-dir {own}", err=True)
    try:
        SERVICE_CONFIG.open("rb").close()
    except PermissionError:
        raise UserError(f"this machine's edge is set up in {SERVICE_CONFIG}: run this command with sudo") from None
    return SERVICE_CONFIG


def confirm_pins(
    group: str, fingerprint: str, edges: int, given: str | None, warning: str, *, is_settled: bool
) -> None:
    """Returns if the others see the same fingerprint: it is `given`, or the owner says so now or has said so."""
    if given is not None:
        if "".join(given.lower().replace(":", "").split()) != fingerprint.replace(" ", ""):
            raise UserError(f"nothing was pinned: this {group} has another fingerprint, so it is not the others'")
    elif not is_settled:
        if not sys.stdin.isatty():
            raise UserError(
                f"nothing was pinned: add --fingerprint with the {group} fingerprint that the other owners see"
            )
        click.echo(warning)
        if not click.confirm(f"Are there {edges} households, and do the others see this same {group} fingerprint?"):
            raise UserError("nothing was pinned")
