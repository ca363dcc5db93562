"""Runs `edged audit` in the background and keeps its results, so that no page waits for a classifier.

It is a process of its own, at the lowest priority, so that its memory goes when it ends and playback comes first.
"""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

import msgspec

RECENT_BATCHES = 5000
FRESH_SECONDS = 600
EARLY_FRESH_SECONDS = 10  # while there is no report, or the misses have doubled since it was made
TIMEOUT_SECONDS = 300
RUNNING = "The audit is running: its result will appear here."


class StoredScore(msgspec.Struct):
    attacker: str
    rate: float
    low: float
    high: float


class StoredChannels(msgspec.Struct):
    followed: int
    named: float
    chance: float


class StoredAudit(msgspec.Struct):
    """What the dashboard reads of `edged audit --json`."""

    batches: int
    chance: float
    verdict: str
    scores: list[StoredScore]  # the best first
    views: int
    views_named: float
    assessment: str  # only "near_chance" may reassure
    informed: bool  # whether the attackers had view counts
    channels: StoredChannels | None = None

    @property
    def best(self) -> StoredScore:
        return self.scores[0]


class AuditOutcome(NamedTuple):
    outcome: StoredAudit | str  # or why there is none
    time: float  # on the monotonic clock
    misses: int

    def is_stale(self, misses: int) -> bool:
        early = isinstance(self.outcome, str) or misses > 2 * self.misses
        wait = EARLY_FRESH_SECONDS if early else FRESH_SECONDS
        return misses > self.misses and time.monotonic() - self.time > wait


class Audits:
    def __init__(self) -> None:
        self._results: dict[Path, AuditOutcome] = {}
        self._running = threading.Lock()  # one audit at a time; pages ask again as they refresh
        self._process: subprocess.Popen[bytes] | None = None

    def latest(self, folder: Path, misses: int) -> StoredAudit | str:
        """The newest report on an edge that has logged so many misses, or a sentence on why there is none."""
        result = self._results.get(folder)
        if result and misses < result.misses:  # the owner has erased history
            result = None
            self._results.pop(folder, None)
        if not misses:
            return "There is nothing to audit until a video misses the cache."
        if (result is None or result.is_stale(misses)) and self._running.acquire(blocking=False):
            threading.Thread(target=self._renew, args=(folder, misses), name="audit", daemon=True).start()
        return result.outcome if result else RUNNING

    def stop(self) -> None:
        if self._process:
            self._process.kill()

    def _renew(self, folder: Path, misses: int) -> None:
        try:
            outcome = self._audit(folder)
        except (OSError, subprocess.TimeoutExpired, msgspec.DecodeError) as error:
            outcome = f"The audit failed ({type(error).__name__}): run edged audit to see why."
        self._results[folder] = AuditOutcome(outcome, time.monotonic(), misses)
        self._running.release()

    def _audit(self, folder: Path) -> StoredAudit | str:
        arguments = ["audit", "--state-dir", str(folder), "--last", str(RECENT_BATCHES), "--json"]
        with subprocess.Popen(
            [sys.executable, "-P", "-m", "edged", *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
        ) as process:
            self._process = process
            try:
                os.setpriority(os.PRIO_PROCESS, process.pid, 19)
                report, complaint = process.communicate(timeout=TIMEOUT_SECONDS)
            finally:
                process.kill()
        if process.returncode:
            reason = complaint.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("edged: ")
            return f"No audit: {reason or 'it was stopped'}."
        return msgspec.json.decode(report, type=StoredAudit)


AUDITS = Audits()
