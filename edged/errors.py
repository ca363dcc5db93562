"""The error that people see, and the one place that prints it."""

import atexit
import gc
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import click


class UserError(Exception):
    """Bad input or a bad environment. The message is one line that names the cause and, if it can, the cure."""


class SettingsError(UserError):
    """A mistake in the settings, which no restart can mend. The units know its exit status, and do not try again."""


@contextmanager
def blaming_settings() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise SettingsError(error) from None
    except OSError as error:
        raise SettingsError(_file_trouble(error)) from None


def require_extra(extra: str, *modules: str) -> None:
    """Stop with the line that says what to install, unless all of `modules` can be imported."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise UserError(f"{module} is not installed: run pip install '.[{extra}]' in edged's source folder")


def run_command(command: click.Command, program: str) -> NoReturn:
    """Run a command line so that every refusal is one line on standard error and a non-zero exit."""
    atexit.register(gc.freeze)  # or Python would end by searching every imported module for garbage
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
        is_for_systemd = isinstance(error, SettingsError) and "NOTIFY_SOCKET" in os.environ
        message, status = str(error), os.EX_CONFIG if is_for_systemd else 1
    except OSError as error:
        message, status = _file_trouble(error), 1
    click.echo(f"{program}: {' '.join(message.splitlines())}", err=True)
    sys.exit(status)


def _file_trouble(error: OSError) -> str:
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


def reason(error: Exception) -> str:
    return f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
