"""`edged dashboard` as a process of its own."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from edged.errors import UserError

CHART = '[data-testid="stVegaLiteChart"] :is(canvas, svg).marks'


@contextmanager
def running_dashboard(*arguments: object, env: dict[str, str] | None = None) -> Iterator[str]:
    """Runs `edged dashboard` on a free port of loopback, and yields its URL. It must stop cleanly."""
    command = [sys.executable, "-m", "edged", "dashboard", "--listen", "127.0.0.1:0", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            assert process.stdout
            announced = process.stdout.readline()
            if not announced:
                raise UserError("the dashboard did not start")
            yield announced.split()[-1]
        finally:
            process.terminate()
    if process.returncode:
        raise UserError(f"the dashboard ended with status {process.returncode}")
