"""`cp-coordinator serve` as a process of its own."""

import asyncio
import contextlib
import re
import signal
import sys

from tests.support.mqtt import until


class CoordinatorProcess:
    def __init__(self, process):
        self.process, self.journal = process, []

    async def read_journal(self):
        async for line in self.process.stderr:
            self.journal.append(line.decode().rstrip())

    def windows(self, cohort="main"):
        """The outcome and roster size of each window that has ended."""
        ends = (re.search(rf"Cohort {cohort}, window \d+: ([a-z-]+), (\d+) of", line) for line in self.journal)
        return [(end[1], int(end[2])) for end in ends if end]

    async def next_done(self, size, cohort="main"):
        seen = len(self.windows(cohort))
        await until(lambda: ("done", size) in self.windows(cohort)[seen:])

    async def stop(self, how=signal.SIGTERM):
        if self.process.returncode is None:
            self.process.send_signal(how)
        return await self.process.wait()


@contextlib.asynccontextmanager
async def coordinating(state, url, catalog, *flags, env=None):
    arguments = map(str, ["--state-dir", state.folder, "--broker", url, "--catalog", catalog, *flags])
    command = [sys.executable, "-m", "cp_coordinator", "serve", *arguments]
    coordinator = CoordinatorProcess(
        await asyncio.create_subprocess_exec(*command, stderr=asyncio.subprocess.PIPE, env=env)
    )
    reading = asyncio.create_task(coordinator.read_journal())
    try:
        yield coordinator
    finally:
        await coordinator.stop(signal.SIGKILL)
        await reading
