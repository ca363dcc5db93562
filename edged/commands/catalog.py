"""`edged catalog`: build a catalog from a folder of videos, or check and convert one."""

from pathlib import Path

import click

from edged.commands._trace_options import date_order_option, encoding_option
from edged.errors import UserError
from edged.parsing.table import reasons
from edged.sources.catalog import open_catalog, read_entries
from edged.sources.catalog_export import WRITERS, publish
from edged.sources.folder import Listing, checked_base, scan_folder


@click.command()
@click.argument("source", type=click.Path(exists=True, path_type=Path))
@click.option("--base-url", metavar="URL", help="Where a web server publishes the folder.")
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="Write here, not to the screen.")
@click.option("--format", "form", type=click.Choice(list(WRITERS)), help="[default: json for a .json output, else csv]")
@date_order_option
@encoding_option
def command(
    source: Path,
    base_url: str | None,
    output: Path | None,
    form: str | None,
    date_order: str | None,
    encoding: str | None,
) -> None:
    """Build a catalog from a folder of videos, or check and convert a catalog file."""
    if not source.is_dir():
        with source.open("rb") as stream:
            text = open_catalog(stream, str(source), encoding)
            base = checked_base(base_url) if base_url else ""
            listing = Listing(read_entries(text, need_urls=True, base_url=base, date_order=date_order), text.skipped)
    elif base_url:
        listing = scan_folder(source, base_url)
    else:
        raise UserError("say where the folder is published, as in --base-url https://videos.example/library/")
    left_out = f". Left out: {reasons(listing.skipped)}" if listing.skipped else ""
    if not listing.entries:
        raise UserError(f"{source}: no videos found{left_out}")
    data = WRITERS[form or ("json" if output and output.suffix.lower() == ".json" else "csv")](listing.entries)
    if output:
        publish(output, data)
    else:
        click.echo(data, nl=False)
    click.echo(f"Videos: {len(listing.entries):,}{left_out}", err=True)
