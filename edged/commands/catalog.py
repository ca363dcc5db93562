"""`edged catalog`: list a site, a feed or a folder of videos as a catalog, or check and convert one."""

import asyncio
import sys
from contextlib import closing
from pathlib import Path

import click

from edged.commands._config_options import config_option, proxy_option
from edged.commands._trace_options import date_order_option, encoding_option
from edged.config import load_config
from edged.errors import UserError
from edged.net.proxy import DIRECT
from edged.parsing.table import reasons
from edged.sources.catalogs.export import WRITERS, publish
from edged.sources.catalogs.folder import Listing, checked_base, scan_folder
from edged.sources.catalogs.reader import open_catalog, read_entries
from edged.sources.config import SourceConfig, is_url, proxy_of
from edged.sources.health import show_progress
from edged.sources.sync.documents import is_feed_file
from edged.sources.sync.load import Loader


@click.command()
@click.argument("source")
@click.option("--base-url", metavar="URL", help="Where a web server publishes the folder.")
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="Write here, not to the screen.")
@click.option("--format", "form", type=click.Choice(list(WRITERS)), help="[default: json for a .json output, else csv]")
@date_order_option
@encoding_option
@config_option
@proxy_option
def command(
    source: str,
    base_url: str | None,
    output: Path | None,
    form: str | None,
    date_order: str | None,
    encoding: str | None,
    config_file: Path | None,
    proxy: str | None,
) -> None:
    """List a site, a feed or a folder of videos as a catalog, or check and convert a catalog file.

    With --config, a source that the file has under this address or name is read with its headers and filters.
    """
    path, configured = Path(source), _configured(source, config_file, proxy)
    if configured or is_url(source) or is_feed_file(path):
        config = configured or load_config(source=source, proxy=proxy).source[0]
        listing = asyncio.run(_sync(config, checked_base(base_url) if base_url else ""))
    elif not path.exists():
        raise click.BadParameter(
            f"{source!r} does not exist; a site's address starts with https://", param_hint="SOURCE"
        )
    elif not path.is_dir():
        with path.open("rb") as stream:
            text = open_catalog(stream, source, encoding)
            base = checked_base(base_url) if base_url else ""
            listing = Listing(read_entries(text, need_urls=True, base_url=base, date_order=date_order), text.skipped)
    elif base_url:
        listing = scan_folder(path, base_url)
    else:
        raise UserError("say where the folder is published, as in --base-url https://videos.example/library/")
    left_out = f". Left out: {reasons(listing.skipped)}" if listing.skipped else ""
    if not listing.entries:
        raise UserError(f"{path}: no videos found{left_out}")
    data = WRITERS[form or ("json" if output and output.suffix.lower() == ".json" else "csv")](listing.entries)
    if output:
        publish(output, data)
    else:
        click.echo(data, nl=False)
    click.echo(f"Videos: {len(listing.entries):,}{left_out}", err=True)


def _configured(source: str, config_file: Path | None, proxy: str | None) -> SourceConfig | None:
    if config_file is None:
        return None
    for one in load_config(config_file, proxy=proxy).source:
        if source in (one.url, one.name):
            return one
    raise UserError(f"{config_file} has no source with that address or name")


async def _sync(config: SourceConfig, base_url: str) -> Listing:
    if config.inherits_proxy and config.proxy != DIRECT and not proxy_of(config):
        click.echo(f"Warning: {config.name} is in your own network, and is asked without the proxy", err=True)
    with closing(Loader(config, base_url=base_url)) as loader:
        try:
            listing = await loader.load(_show_progress)
        except UserError as error:
            raise UserError(f"{config.name}: {error}") from None
        finally:
            await _show_progress("", 0, None)
    for warning in loader.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if not listing.entries:
        raise UserError(f"{config.name}: no videos found. Left out: {reasons(listing.skipped)}")
    return listing


async def _show_progress(step: str, done: int, total: int | None) -> None:
    if sys.stderr.isatty():
        click.echo(f"\r\x1b[K{show_progress(step, done, total)}", nl=False, err=True)
