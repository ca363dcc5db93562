"""The demo's other programs, each started by its real command line."""

import asyncio
import contextlib
import ctypes
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from edged.errors import UserError

PATIENCE_SECONDS = 120  # for any one step, on a slow and busy machine
STOP_SECONDS = 15
POLL_SECONDS = 0.1

_T = TypeVar("_T")
_PR_SET_PDEATHSIG = 1
# Run in each child, it has Linux stop that child if the demo is killed outright.
_END_WITH_PARENT = (
    partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGTERM)) if sys.platform == "linux" else None
)


class Children:
    """They stay in the demo's process group, so that whatever ends the group ends them."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._jobs: set[str] = set()  # those that are meant to end by themselves

    def start(self, name: str, module: str, *arguments: object, job: bool = False) -> None:
        with (self._logs / name).open("wb") as log:
            command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
            self._processes[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, preexec_fn=_END_WITH_PARENT
            )
        if job:
            self._jobs.add(name)

    def check(self) -> None:
        """Raise if a service has ended, or a job has failed."""
        for name, process in self._processes.items():
            if process.poll() is not None and (process.returncode or name not in self._jobs):
                raise self._failure(name)

    def jobs_done(self) -> bool:
        return all(self._processes[name].poll() == 0 for name in self._jobs)

    async def until(self, what: str, condition: Callable[[], _T | None]) -> _T:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (result := condition()):
            self.check()
            if time.monotonic() > deadline:
                raise UserError(f"the demo gave up waiting for {what} after {PATIENCE_SECONDS} s")
            await asyncio.sleep(POLL_SECONDS)
        return result

    async def address(self, name: str) -> str:
        """The URL that the program prints once it listens."""
        announced = await self.until(name, lambda: re.search(r"(?:videos at|Dashboard:) (\S+)\n", self._output(name)))
        return announced[1]

    async def stop(self) -> UserError | None:
        """End them all. Returns the failure of the first service that did not stop cleanly."""
        for process in self._processes.values():
            process.terminate()
        deadline = time.monotonic() + STOP_SECONDS
        with contextlib.suppress(asyncio.CancelledError):  # a second Ctrl-C goes straight to killing
            while time.monotonic() < deadline and any(p.poll() is None for p in self._processes.values()):
                await asyncio.sleep(POLL_SECONDS)
        for process in self._processes.values():
            process.kill()
            process.wait()
        return next((self._failure(name) for name, process in self._processes.items() if process.returncode), None)

    def _output(self, name: str) -> str:
        return (self._logs / name).read_text(errors="replace")

    def _failure(self, name: str) -> UserError:
        last_line = self._output(name).strip().rpartition("\n")[2]
        return UserError(f"the demo's {name} ended with status {self._processes[name].returncode}: {last_line}")
