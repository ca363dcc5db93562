"""`edged export`: a library for Jellyfin and Kodi."""

import asyncio
from pathlib import Path

import click

from edged.commands._config_options import proxy_option


@click.command("export")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--base-url", required=True, metavar="URL", help="The edge, as the media centre reaches it.")
@click.option("--catalog", metavar="FILE", help="The videos to export.  [default: all that the running edge has]")
@proxy_option
def command(folder: Path, base_url: str, catalog: str | None, proxy: str | None) -> None:
    """Write a folder of shows and films for Jellyfin and Kodi, or bring one up to date."""
    from edged.export.folder import update_folder
    from edged.export.layout import files_of
    from edged.export.videos import checked_site, videos_at_edge, videos_in_catalog
    from edged.web.wording import counted

    site = checked_site(base_url)
    videos = asyncio.run(videos_at_edge(site) if catalog is None else videos_in_catalog(catalog, proxy))
    outcomes = update_folder(folder, files_of(videos, site))
    shows = [video.show for video in videos if video.show]
    films, episodes = counted(len(videos) - len(shows), "film"), counted(len(shows), "episode")
    click.echo(f"Exported {films}, and {episodes} of {counted(len(set(shows)), 'show')}, to {folder}")
    click.echo("Files: " + ", ".join(f"{outcomes[what]:,} {what}" for what in ("written", "unchanged", "removed")))
    if outcomes["left"]:
        click.echo(f"Left alone: {counted(outcomes['left'], 'file')} that something else has made or changed")
