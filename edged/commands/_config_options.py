"""The flags by which a command finds an edge."""

from pathlib import Path

import click

config_option = click.option(
    "--config", "config_file", type=click.Path(path_type=Path), metavar="FILE", help="A TOML file of settings."
)
state_dir_option = click.option(
    "--state-dir", metavar="DIR", help="Where the edge keeps its state.  [default: ~/.local/state/edged]"
)
dry_run_option = click.option("--dry-run", is_flag=True, help="Say what would be done, and change nothing.")
proxy_option = click.option(
    "--proxy", metavar="URL", help="Reach public hosts through socks5h://HOST:PORT or http://HOST:PORT."
)
