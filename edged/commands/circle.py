from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option


@click.command()
@click.argument("card_files", metavar="CARD_FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--fingerprint", metavar="HEX", help="The circle's, as the other owners see it. Nothing is asked then.")
@click.option("--yes", is_flag=True, help="Pin the cards without asking: you have compared the fingerprint.")
@config_option
@state_dir_option
def command(
    card_files: tuple[Path, ...], fingerprint: str | None, yes: bool, config_file: Path | None, state_dir: str | None
) -> None:
    """Form a circle with friends, from the cards that `edged init` printed for each of you, your own too."""
    from edged.circle.membership import Circle, pin_circle, read_cards
    from edged.commands._enrolment import confirm_pins, find_edge
    from edged.federation.owner import as_owner
    from edged.federation.trust import Trust

    config, config_file = find_edge(config_file, state_dir)
    circle = Circle(card for path in card_files for card in read_cards(path))
    with as_owner(config.state_dir):
        own = Trust(config.state_dir).identity().card
    circle.seat(own)
    for card in circle.cards:
        click.echo(f"{card.fingerprint}  {card.name}{'  (this edge)' if card == own else ''}")
    click.echo(f"Circle fingerprint: {circle.fingerprint} ({len(circle)} edges)")
    warning = "Whoever swapped a card on its way to you could unmask you."
    confirm_pins("circle", circle.fingerprint, len(circle), fingerprint, warning, is_settled=yes)
    with as_owner(config.state_dir):
        pin_circle(config.state_dir, circle)
    click.echo("Joined the circle.")
    where = config_file or "the config file"
    if not config.circle.broker:
        click.echo(
            f"To take part, set broker under [circle] in {where} to the one that you all use, and restart edged."
        )
    if len(circle) < config.circle.min_size:
        click.echo(f"It is smaller than min_size under [circle] in {where}, so it will not be used.")
