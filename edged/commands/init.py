from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option


@click.command()
@click.option(
    "--name", metavar="NAME", help="What friends, or a cohort and its provider, call this edge.  [default: random]"
)
@config_option
@state_dir_option
def command(name: str | None, config_file: Path | None, state_dir: str | None) -> None:
    """Make this edge's key for a circle or a cohort, if it has none, and show its card."""
    from edged.commands._enrolment import find_edge
    from edged.federation.owner import as_owner
    from edged.federation.trust import Trust

    folder = find_edge(config_file, state_dir)[0].state_dir
    with as_owner(folder):
        card = Trust(folder).init(name)
    click.echo(f"Card:        {card}\nFingerprint: {card.fingerprint}")
    click.echo("The card holds no secret. Give it to the friends in your circle, or to your cohort's coordinator.")
