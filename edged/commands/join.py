import sys
from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option
from edged.errors import UserError


@click.command()
@click.argument("cohort_file", type=click.Path(path_type=Path))
@click.option("--yes", is_flag=True, help="Pin new keys without asking: you have compared their fingerprints.")
@config_option
@state_dir_option
def command(cohort_file: Path, yes: bool, config_file: Path | None, state_dir: str | None) -> None:
    """Pin the coordinator and the peers in COHORT_FILE, which `cp-coordinator enroll` wrote."""
    from edged.config import load_config
    from edged.federation.files import read_cohort
    from edged.federation.trust import Trust

    config = load_config(config_file, state_dir=state_dir)
    trust, cohort = Trust(config.state_dir), read_cohort(cohort_file)
    standings = trust.review(cohort)
    for card, standing in standings.items():
        click.echo(f"{card.fingerprint}  {card.name}  ({standing})")
    if not yes and {"new", "changed"} & set(standings.values()):
        if not sys.stdin.isatty():
            raise UserError("nothing was pinned: compare the new fingerprints with their owners, then add --yes")
        click.echo("The provider wrote this file, and a peer that it invented would unmask you.")
        if not click.confirm("Has the owner of each new or changed key confirmed its fingerprint?"):
            raise UserError("nothing was pinned")
    trust.join(cohort)
    click.echo(f"Joined cohort {cohort.name}.")
    if config_file and not config.federation.broker:
        click.echo(f"To take part, set broker under [federation] in {config_file}.")
