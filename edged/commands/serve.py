import asyncio
from pathlib import Path

import click

from edged.commands._config_options import config_option, proxy_option, state_dir_option


@click.command()
@config_option
@click.option("--source", "sources", metavar="URL", multiple=True, help="A video site or a feed. It may be repeated.")
@click.option("--catalog", metavar="FILE_OR_URL", help="A list of videos, in CSV, JSON or M3U.")
@proxy_option
@state_dir_option
@click.option("--listen", metavar="HOST:PORT", help="Where players connect.  [default: 127.0.0.1:8080]")
@click.option("--cache-size", metavar="SIZE", help="The most that cached videos take up.  [default: 20GB]")
@click.option("--policy", metavar="NAME", help="How decoys and cached videos are chosen.  [default: ppvf-plus]")
def command(config_file: Path | None, sources: tuple[str, ...], **flags: str | None) -> None:
    """Run the cache until it is stopped."""
    from edged.config import load_config
    from edged.daemon.journal import open_journal
    from edged.daemon.process import prepare_process
    from edged.daemon.service import serve
    from edged.errors import blaming_settings

    with blaming_settings():
        config = load_config(config_file, source=list(sources) or None, **flags)
    prepare_process()
    open_journal()
    asyncio.run(serve(config, config_file))
