from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option


@click.command()
@config_option
@state_dir_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(config_file: Path | None, state_dir: str | None, as_json: bool) -> None:
    """Say whether the edge is running, how well it protects and what that costs."""
    import msgspec

    from edged.commands._enrolment import find_edge
    from edged.daemon.status import summarise
    from edged.daemon.status_text import render

    summary = summarise(find_edge(config_file, state_dir)[0].state_dir)
    click.echo(msgspec.json.format(msgspec.json.encode(summary)).decode() if as_json else render(summary))
