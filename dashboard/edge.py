"""What the pages read from an edge's state. No query grows with the request log: totals come from `hourly`."""

import json
import math
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from yarl import URL

from edged.core.ledger import MILLIONTHS
from edged.core.settings import DAY, HOUR
from edged.daemon.status import Summary, summarise
from edged.errors import UserError
from edged.findings.advice import Adviser
from edged.findings.disk import look_at_disk
from edged.store.health import Health
from edged.store.log import TOTALS
from edged.store.reader import read_health, read_state
from edged.units import show_duration

MOST_STEPS = 60  # in a chart
_STEPS = (HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 7 * DAY)
_TITLE = "coalesce(nullif(videos.title, ''), video)"


class History(NamedTuple):
    step: float  # seconds
    totals: dict[float, Counter[str]]  # by the start of each step, quiet ones included

    @classmethod
    def of(cls, hours: Mapping[int, Counter[str]], first: float, last: float) -> "History":
        """Gather hourly totals, all of them between two times, into steps that suit a chart."""
        span = last - first
        step = next((step for step in _STEPS if span <= step * MOST_STEPS), math.ceil(span / MOST_STEPS / DAY) * DAY)
        steps = {index * step: Counter[str]() for index in range(int(first // step), int(last // step) + 1)}
        for hour, totals in hours.items():
            steps[hour // step * step].update(totals)
        return cls(step, steps)

    @property
    def each(self) -> str:
        """The step, in words for a heading."""
        return {HOUR: "hourly", DAY: "daily"}.get(self.step, f"every {show_duration(self.step)}")

    def column(self, name: str) -> dict[float, float]:
        return {start: totals[name] for start, totals in self.totals.items()}

    def share(self, part: str, *whole: str) -> dict[float, float | None]:
        sums = {start: sum(totals[name] for name in whole) for start, totals in self.totals.items()}
        return {start: totals[part] / sums[start] if sums[start] else None for start, totals in self.totals.items()}

    def sum(self) -> Counter[str]:
        return sum(self.totals.values(), Counter())


class BudgetRow(NamedTuple):
    title: str
    spent: float
    lifetime: float


class Cached(NamedTuple):
    title: str
    size: int
    added: float
    utility: float | None


class RoundRow(NamedTuple):
    time: float
    span: float
    roster: list[str]
    epsilon: float | None
    outcome: str | None


@dataclass(frozen=True)
class EdgeState:
    folder: Path
    summary: Summary
    health: Health
    _db: sqlite3.Connection

    @property
    def is_replay(self) -> bool:
        return self.health.kind == "replay"

    @property
    def now(self) -> float:
        return self.health.time if self.is_replay else time.time()

    @property
    def adviser(self) -> Adviser:
        return Adviser(self.health, self.summary.cache_used, look_at_disk(self.folder).free or 0)

    def hours(self, since: float = -math.inf) -> dict[int, Counter[str]]:
        rows = self._db.execute(f"SELECT hour, {', '.join(TOTALS)} FROM hourly WHERE hour > ?", [since])
        return {hour: Counter(dict(zip(TOTALS, totals, strict=True))) for hour, *totals in rows}

    def history(self, seconds: float | None = None) -> History:
        """The hours that began in the last `seconds`, or all of them."""
        now = self.now
        hours = self.hours(-math.inf if seconds is None else now - seconds)
        first = min(hours, default=now) if seconds is None else now - seconds + HOUR
        return History.of(hours, first, max([now, *hours]))

    def follows_any(self) -> bool:
        return self._db.execute("SELECT 1 FROM items WHERE list = 'following'").fetchone() is not None

    def period_elapsed(self) -> float:
        return float(self._db.execute("SELECT elapsed FROM period").fetchone()[0])

    def spending(self) -> dict[float, int]:
        """How many videos have spent each amount in this period, apart from those that have spent nothing."""
        rows = self._db.execute("SELECT spent, count(*) FROM ledger WHERE spent > 0 GROUP BY spent")
        return {spent / MILLIONTHS: videos for spent, videos in rows}

    def accounts(self, search: str, limit: int) -> list[BudgetRow]:
        """The most spent first. A search also finds the videos that were never charged."""
        if search:
            # SQLite's own LIKE folds the case of ASCII letters only.
            wanted = search.casefold()
            self._db.create_function("is_wanted", 1, lambda text: wanted in text.casefold(), deterministic=True)
            source = "(SELECT id AS video, title FROM videos WHERE is_wanted(title || ' ' || id)) AS videos"
            source += " LEFT JOIN ledger USING (video)"
        else:
            source = "ledger LEFT JOIN videos ON videos.id = video"
        rows = self._db.execute(
            f"SELECT {_TITLE}, coalesce(spent, 0), coalesce(lifetime, 0) FROM {source}"
            " ORDER BY 2 DESC, 3 DESC, video LIMIT ?",
            [limit],
        )
        return [BudgetRow(title, spent / MILLIONTHS, lifetime / MILLIONTHS) for title, spent, lifetime in rows]

    def cached(self, limit: int) -> list[Cached]:
        rows = self._db.execute(
            f"SELECT {_TITLE}, bytes, added, utility FROM cache LEFT JOIN videos ON videos.id = video"
            " ORDER BY utility DESC, video LIMIT ?",
            [limit],
        )
        return [Cached(*row) for row in rows]

    def batches(self, limit: int, *, reveal: bool) -> list[tuple[float, list[tuple[str, bool]]]]:
        """The newest first. Unless asked to reveal the real member, this does not even read which one it is."""
        members = (
            f"SELECT {_TITLE}, {'real' if reveal else 0} FROM members LEFT JOIN videos ON videos.id = video"
            " WHERE batch = ? ORDER BY position"
        )
        query = "SELECT id, time FROM batches WHERE NOT edges ORDER BY id DESC LIMIT ?"
        newest = self._db.execute(query, [limit]).fetchall()
        return [(sent, self._db.execute(members, [batch]).fetchall()) for batch, sent in newest]

    def circle_fetches(self, limit: int) -> list[tuple[float, str, int]]:
        """The time, the title and the edges that joined in, the newest first."""
        newest = "SELECT id AS batch, time, edges FROM batches WHERE cover = 'circle' ORDER BY id DESC LIMIT ?"
        return self._db.execute(
            f"SELECT time, {_TITLE}, edges FROM ({newest}) JOIN members USING (batch)"
            " LEFT JOIN videos ON videos.id = video ORDER BY batch DESC",
            [limit],
        ).fetchall()

    def rounds(self, limit: int) -> list[RoundRow]:
        query = "SELECT time, span, roster, epsilon, outcome FROM rounds ORDER BY id DESC LIMIT ?"
        rows = map(RoundRow._make, self._db.execute(query, [limit]))
        return [row._replace(roster=json.loads(str(row.roster))) for row in rows]


def library_address(listening_at: str, dashboard_host: str) -> str:
    """An edge that listens on every address is reached by the name that the browser used for the dashboard."""
    url = URL(listening_at)
    if url.host in ("0.0.0.0", "::"):
        try:
            return str(url.with_host(URL(f"//{dashboard_host}").host or "localhost"))
        except ValueError:
            return str(url.with_host("localhost"))
    return listening_at


@contextmanager
def open_edge(folder: Path) -> Iterator[EdgeState]:
    """Raises UserError if the folder holds no readable state."""
    summary = summarise(folder)
    with read_state(folder) as db:
        health = read_health(db)
        if health is None:
            raise UserError(f"the state in {folder} was replaced while it was being read")
        yield EdgeState(folder, summary, health, db)
