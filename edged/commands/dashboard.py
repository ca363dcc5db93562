from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option
from edged.errors import UserError, blaming_settings, require_extra
from edged.units import Address


@click.command("dashboard")
@config_option
@state_dir_option
@click.option("--listen", type=Address.parse, metavar="HOST:PORT", help="[default: 127.0.0.1:8501]")
@click.option(
    "--password-file",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Holds the password. Required on any address but loopback.",
)
@click.option(
    "--replay",
    "replays",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    metavar="PATH",
    help="A replay's state or a comparison's results, for the Replay page. Repeat it for several.",
)
@click.option("--note", default="", metavar="TEXT", help="A line to show at the top of every page.")
def command(
    config_file: Path | None,
    state_dir: str | None,
    listen: Address | None,
    password_file: Path | None,
    replays: tuple[Path, ...],
    note: str,
) -> None:
    """Show in a browser what the provider can name, what it costs, and what to change."""
    require_extra("dashboard", "streamlit", "uvicorn")
    from dashboard.inputs import comparison_in, edges_in
    from dashboard.server import read_password, serve
    from edged.config import load_config

    with blaming_settings():
        config = load_config(config_file, state_dir=state_dir)
        listen = listen or config.dashboard.listen
        password = read_password(listen, password_file or config.dashboard.password_file)
    for path in replays:
        if not edges_in(path) and not comparison_in(path):
            raise UserError(f"{path} holds neither the --state-dir of a replay nor the results of edged compare")
    serve(listen, password, config.state_dir, replays, note)
