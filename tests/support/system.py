"""Programs and ports of the machine that runs the tests."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
from unittest import mock

import pytest
from click.testing import CliRunner

from edged.cli import main


def need(program):
    """The path of a system program, or skip the test."""
    return shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"{program} is not installed")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def edged(*arguments, **options):
    """Run the command line to its end, as a user would."""
    command = [sys.executable, "-m", "edged", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def edged_in_process(*arguments, cwd="."):
    """The same without a new process, which spends seconds on its imports. Each command has a test with one too."""
    command = ["edged", *map(str, arguments)]
    with CliRunner().isolation() as (stdout, stderr, _), mock.patch("sys.argv", command), contextlib.chdir(cwd):
        with pytest.raises(SystemExit) as end:
            main()
        sys.stdout.flush()
        sys.stderr.flush()
        printed = stdout.getvalue().decode(), stderr.getvalue().decode()
    return subprocess.CompletedProcess(command, end.value.code, *printed)
