"""The error that people see, and the one place that prints it."""

import importlib.util
import sys
from typing import NoReturn

import click


class UserError(Exception):
    """Bad input or a bad environment. The message is one line that names the cause and, if it can, the cure."""


def require_extra(extra: str, *modules: str) -> None:
    """Stop with the line that says what to install, unless all of `modules` can be imported."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise UserError(f"{module} is not installed: run pip install '.[{extra}]' in edged's source folder")


def run_command(command: click.Command, program: str) -> NoReturn:
    """Run a command line so that every refusal is one line on standard error and a non-zero exit."""
    try:
        result = command.main(prog_name=program, standalone_mode=False)
        sys.exit(result if isinstance(result, int) else 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.Abort:
        sys.exit(130)
    except click.ClickException as error:
        message, status = error.format_message(), 2
    except UserError as error:
        message, status = str(error), 1
    except OSError as error:
        message, status = f"{error.filename}: {error.strerror}" if error.filename else str(error), 1
    click.echo(f"{program}: {' '.join(message.splitlines())}", err=True)
    sys.exit(status)
