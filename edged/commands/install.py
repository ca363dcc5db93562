from pathlib import Path
from typing import Any

import click

from edged.commands._config_options import dry_run_option, proxy_option

FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command("install")
@click.option("--source", "sources", metavar="URL", multiple=True, help="A video site or a feed to add. Repeatable.")
@click.option("--catalog", metavar="FILE_OR_URL", help="A list of videos, in CSV, JSON or M3U.")
@click.option("--listen", metavar="HOST:PORT", help="Where players connect.  [default: 0.0.0.0:8080]")
@click.option("--cache-size", metavar="SIZE", help="The most that cached videos take up.  [default: 20GB, if it fits]")
@click.option("--state-dir", type=FOLDER, metavar="DIR", help="Move the cache and the state, as to a second disk.")
@click.option("--take-over", type=FOLDER, metavar="DIR", help="An earlier state.  [default: ~/.local/state/edged]")
@proxy_option
@dry_run_option
def command(dry_run: bool, **flags: Any) -> int:
    """Set the edge up as a service that starts at boot, or upgrade it. Run it with sudo."""
    from edged.install.plan import InstallFlags, plan_install
    from edged.install.report import closing_lines, run_doctor
    from edged.install.steps import carry_out, preparing

    with preparing(dry_run=dry_run):
        config, steps = plan_install(InstallFlags(**flags))
    carry_out(steps, click.echo, dry_run=dry_run)
    if dry_run:
        return 0
    click.echo()
    status = run_doctor(config)
    click.echo("\n".join(["", *closing_lines(config)]))
    return status
