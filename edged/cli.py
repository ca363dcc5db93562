"""The `edged` command. Subcommands load on demand, so that the daemon carries none of the others' packages."""

import importlib
import os
import pkgutil

import click

from edged import commands
from edged.errors import run_command


class LazyGroup(click.Group):
    """Offers the `command` of each module in `edged.commands`."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__) if module.name[0] != "_")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"edged.commands.{cmd_name}").command
        return command


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="edged")
def cli() -> None:
    """A video cache that keeps the provider from learning what people watch."""


def main() -> None:
    # The matrices are tiny: BLAS threads only cost memory and fight playback for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    run_command(cli, "edged")
