import asyncio
import os
import sys
from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option

SWITCH_SECONDS = 0.0005  # the longest that training or a write keeps the interpreter from a player's request


@click.command()
@config_option
@click.option("--catalog", metavar="FILE_OR_URL", help="The videos that the edge may fetch.")
@state_dir_option
@click.option("--listen", metavar="HOST:PORT", help="Where players connect.  [default: 127.0.0.1:8080]")
@click.option("--cache-size", metavar="SIZE", help="The most that cached videos take up.  [default: 20GB]")
@click.option("--policy", metavar="NAME", help="How decoys and cached videos are chosen.  [default: ppvf-plus]")
def command(config_file: Path | None, **flags: str | None) -> None:
    """Run the cache until it is stopped."""
    from edged.config import load_config
    from edged.daemon.journal import open_journal
    from edged.daemon.service import serve

    config = load_config(config_file, **flags)
    os.umask(0o077)
    sys.setswitchinterval(SWITCH_SECONDS)
    open_journal()
    asyncio.run(serve(config))
