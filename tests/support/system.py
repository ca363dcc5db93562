"""Programs and ports of the machine that runs the tests."""

import os
import shutil
import socket
import subprocess
import sys

import pytest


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
