"""Finding the edge that `init`, `join` and `peers` are meant for."""

from pathlib import Path

from edged.config import Config, load_config
from edged.errors import UserError

SERVICE_CONFIG = Path("/etc/edged/edged.toml")


def find_edge(config_file: Path | None, state_dir: str | None) -> tuple[Config, Path | None]:
    """Its settings and their file. With no flag and no edge of the user's own it is the service's, not a second one."""
    config = load_config(config_file, state_dir=state_dir)
    if config_file or state_dir or config.state_dir.exists() or not SERVICE_CONFIG.exists():
        return config, config_file
    try:
        return load_config(SERVICE_CONFIG), SERVICE_CONFIG
    except PermissionError:
        raise UserError(f"this machine's edge is set up in {SERVICE_CONFIG}: run this command with sudo") from None
