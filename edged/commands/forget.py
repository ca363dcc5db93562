from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option


@click.command()
@config_option
@state_dir_option
@click.option("--keep-cache", is_flag=True, help="Keep the cached videos, though they hint at what was watched.")
def command(config_file: Path | None, state_dir: str | None, keep_cache: bool) -> None:
    """Erase the viewing history and the library's lists, also while the daemon runs. Budgets stay spent."""
    from edged.commands._enrolment import find_edge
    from edged.federation.owner import as_owner
    from edged.store.forget import forget

    folder = find_edge(config_file, state_dir)[0].state_dir
    with as_owner(folder):
        forget(folder, keep_cache=keep_cache)
    erased = "The history is erased; the cache is kept." if keep_cache else "The history and the cache are erased."
    click.echo(f"{erased} Budgets stay as spent.")
    click.echo("Watch later, the followed and hidden channels, and the home's history are erased too.")
    click.echo("Which channels stand in for each other in following is kept: it says what the provider has seen.")
