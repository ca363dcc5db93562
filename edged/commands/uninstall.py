import click

from edged.commands._config_options import dry_run_option


@click.command("uninstall")
@dry_run_option
def command(dry_run: bool) -> None:
    """Stop the service and remove its units. The config, the cache and the history stay. Run it with sudo."""
    from edged.install.plan import kept_after_removal, plan_removal
    from edged.install.steps import carry_out, preparing

    with preparing(dry_run=dry_run):
        steps, kept = list(plan_removal()), kept_after_removal()
    if not steps:
        click.echo("The service is not installed.")
        return
    carry_out(steps, click.echo, dry_run=dry_run)
    click.echo(f"Kept, with the users that own them: {', '.join(map(str, kept))}")
