from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option


@click.command()
@click.argument("cohort_file", type=click.Path(path_type=Path))
@click.option("--fingerprint", metavar="HEX", help="The cohort's, as the other owners see it. Nothing is asked then.")
@click.option("--yes", is_flag=True, help="Pin new keys without asking: you have compared the fingerprint.")
@config_option
@state_dir_option
def command(
    cohort_file: Path, fingerprint: str | None, yes: bool, config_file: Path | None, state_dir: str | None
) -> None:
    """Pin the coordinator and the peers in COHORT_FILE, which `cp-coordinator enroll` wrote."""
    from edged.commands._enrolment import confirm_pins, find_edge
    from edged.federation.files import read_cohort
    from edged.federation.owner import as_owner
    from edged.federation.trust import Trust

    config, config_file = find_edge(config_file, state_dir)
    trust, cohort = Trust(config.state_dir), read_cohort(cohort_file)
    with as_owner(config.state_dir):
        standings = trust.review(cohort)
    for card, standing in standings.items():
        click.echo(f"{card.fingerprint}  {card.name}  ({standing})")
    click.echo(f"Cohort fingerprint: {cohort.fingerprint} ({len(cohort.edges)} edges)")
    warning = "The coordinator wrote this file, and peers that it invented could unmask you."
    is_settled = yes or not {"new", "changed"} & set(standings.values())
    confirm_pins("cohort", cohort.fingerprint, len(cohort.edges), fingerprint, warning, is_settled=is_settled)
    with as_owner(config.state_dir):
        trust.join(cohort)
    click.echo(f"Joined cohort {cohort.name}.")
    if config_file and not config.federation.broker:
        click.echo(f"To take part, set broker under [federation] in {config_file}.")
