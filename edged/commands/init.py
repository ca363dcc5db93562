from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option


@click.command()
@click.option("--name", metavar="NAME", help="What the cohort and the provider call this edge.  [default: random]")
@config_option
@state_dir_option
def command(name: str | None, config_file: Path | None, state_dir: str | None) -> None:
    """Make this edge's key for federation, if it has none, and show its card."""
    from edged.config import load_config
    from edged.federation.trust import Trust

    card = Trust(load_config(config_file, state_dir=state_dir).state_dir).init(name)
    click.echo(f"Card:        {card}\nFingerprint: {card.fingerprint}")
    click.echo("Give the card to the coordinator, and the fingerprint to the other owners by another route.")
