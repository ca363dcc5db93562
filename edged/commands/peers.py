from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option


@click.command()
@click.option("--revoke", metavar="NAME", help="Never share a roster with this peer's key again.")
@config_option
@state_dir_option
def command(revoke: str | None, config_file: Path | None, state_dir: str | None) -> None:
    """List the keys that this edge has pinned, or revoke one."""
    from edged.config import load_config
    from edged.federation.trust import Trust

    trust = Trust(load_config(config_file, state_dir=state_dir).state_dir)
    if revoke is not None:
        click.echo(f"Revoked {trust.revoke(revoke).name}.")
    identity, cohort = trust.load()
    click.echo(f"Cohort {cohort.name}:")
    for card in cohort.coordinator, *cohort.members:
        click.echo(f"{card.fingerprint}  {card.name}{'  (this edge)' if card == identity.card else ''}")
