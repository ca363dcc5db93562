"""Mistakes in the settings that are certain at the start. What may mend by itself, like a late disk, is not here."""

import os
from pathlib import Path

from edged.config import Config
from edged.errors import UserError
from edged.install import places
from edged.sources.config import is_url, require_file


def check_settings(config: Config, config_file: Path | None) -> None:
    if config.catalog is None and not config.source:
        raise UserError("no catalog and no source: give a site or a feed as --source URL, or --catalog FILE_OR_URL")
    if config_file != places.CONFIG or "NOTIFY_SOCKET" not in os.environ:
        return
    if config.state_dir != places.opened_state_dir() and not os.access(config.state_dir, os.W_OK):
        raise UserError(f"the unit may not write in {config.state_dir}: run sudo edged install, which moves the state")
    locations = [config.catalog, *(source.url for source in config.source)]
    files = [Path(location) for location in locations if location and not is_url(location)]
    for source in config.sources:
        files += filter(None, (source.headers_file, source.ca_file, source.proxy_credentials_file))
    for file in files:
        if places.is_hidden(file):
            raise UserError(f"the service cannot see {file}: put it in {places.CONFIG.parent}")
        if file.is_relative_to(places.CONFIG.parent):
            require_file(str(file))
