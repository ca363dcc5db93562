"""What has been spent: each video's budget, the day's decoy bytes, and the windows given to federation."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from edged.damage import copies_of
from edged.store.database import open_or_replace
from edged.store.schema import INDEX, LEDGER, LOG

ROUNDS_KEPT = 5000

_ADDS_UP = """
    SELECT checksum = (SELECT coalesce(sum(spent + lifetime), 0) FROM ledger)
        AND NOT EXISTS (SELECT 1 FROM ledger WHERE spent NOT BETWEEN 0 AND lifetime)
        AND (SELECT count(*) FROM allowance) = 1
    FROM period
"""


class Account(NamedTuple):
    video: str
    spent: int
    lifetime: int


class BudgetPeriod(NamedTuple):
    elapsed: float
    exhausted: bool


class RoundRecord(NamedTuple):
    window: int
    time: float
    span: float
    roster: Sequence[str]
    epsilon: float | None
    delta: float | None
    outcome: str | None = None


class LedgerFile:
    """Every method that writes returns only once the change would survive a power cut."""

    def __init__(self, directory: Path) -> None:
        """Open it before the other databases, whose presence tells a lost ledger from an edge's first."""
        self._db = open_or_replace(directory, LEDGER, _ADDS_UP)
        traces = (f"{INDEX.file}*", f"{LOG.file}*", copies_of(LEDGER.file))
        if not any(path for pattern in traces for path in directory.glob(pattern)):
            self._db.execute("UPDATE period SET exhausted = 0 WHERE elapsed = 0")

    def close(self) -> None:
        self._db.close()

    def accounts(self) -> list[Account]:
        return [Account(*row) for row in self._db.execute("SELECT video, spent, lifetime FROM ledger")]

    def period(self) -> BudgetPeriod:
        elapsed, exhausted = self._db.execute("SELECT elapsed, exhausted FROM period").fetchone()
        return BudgetPeriod(elapsed, bool(exhausted))

    def allowance(self) -> tuple[int, int]:
        """A day, and the decoy bytes fetched on it."""
        day, decoy_bytes = self._db.execute("SELECT day, decoy_bytes FROM allowance").fetchone()
        return day, decoy_bytes

    def last_release(self) -> tuple[int, float] | None:
        """The window number and time of the newest round."""
        row = self._db.execute("SELECT window, time FROM rounds ORDER BY id DESC LIMIT 1").fetchone()
        return (row[0], row[1]) if row else None

    def write(self, accounts: Iterable[Account], period: BudgetPeriod, *, renewed: bool = False) -> None:
        """Store these accounts as they stand. With `renewed`, all others have spent nothing in this period."""
        with self._db.atomic():
            if renewed:
                self._db.execute("UPDATE period SET checksum = checksum - (SELECT coalesce(sum(spent), 0) FROM ledger)")
                self._db.execute("UPDATE ledger SET spent = 0")
            for account in accounts:
                self._db.execute(
                    "UPDATE period SET checksum = checksum + ?2 + ?3"
                    " - coalesce((SELECT spent + lifetime FROM ledger WHERE video = ?1), 0)",
                    account,
                )
                self._db.execute("REPLACE INTO ledger VALUES (?, ?, ?)", account)
            self._db.execute("UPDATE period SET elapsed = ?, exhausted = ?", period)

    def write_allowance(self, day: int, decoy_bytes: int) -> None:
        self._db.execute("UPDATE allowance SET day = ?, decoy_bytes = ?", (day, decoy_bytes))

    def add_rounds(self, rounds: Iterable[RoundRecord]) -> None:
        with self._db.atomic():
            rows = (one._replace(roster=json.dumps(one.roster)) for one in rounds)
            self._db.conn.executemany("INSERT INTO rounds VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", rows)
            # The round that spent the most stays for good: it is the guarantee.
            self._db.execute(
                "DELETE FROM rounds WHERE id <= (SELECT max(id) FROM rounds) - ?"
                " AND id != (SELECT id FROM rounds ORDER BY epsilon IS NULL DESC, epsilon DESC, id LIMIT 1)",
                [ROUNDS_KEPT],
            )

    def end_round(self, window: int, outcome: str) -> None:
        self._db.execute(
            "UPDATE rounds SET outcome = ? WHERE id = (SELECT max(id) FROM rounds WHERE window = ?)", (outcome, window)
        )
