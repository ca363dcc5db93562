from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option


@click.command()
@click.option("--revoke", metavar="NAME", help="Never share a roster with this peer's key again.")
@config_option
@state_dir_option
def command(revoke: str | None, config_file: Path | None, state_dir: str | None) -> None:
    """List the keys that this edge has pinned, or revoke one."""
    from edged.commands._enrolment import find_edge
    from edged.federation.owner import as_owner
    from edged.federation.trust import Trust

    folder = find_edge(config_file, state_dir)[0].state_dir
    trust = Trust(folder)
    with as_owner(folder):
        if revoke is not None:
            click.echo(f"Revoked {trust.revoke(revoke).name}.")
        (identity, cohort), joined = trust.load(), trust.joined()
    click.echo(f"Cohort {cohort.name}:")
    for card in cohort.coordinator, *cohort.edges:
        click.echo(f"{card.fingerprint}  {card.name}{'  (this edge)' if card == identity.card else ''}")
    click.echo(f"Cohort fingerprint: {joined.fingerprint} ({len(joined.edges)} edges)")
