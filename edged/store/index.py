"""The videos and their slots, the cache's contents, the latest sums and the daemon's health.

Nothing here is precious: a damaged index is rebuilt from the catalog, at the price of the cache and the history.
"""

from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from edged.sources.entry import Caption, Entry
from edged.store.counts import Reading, add_reading, read_readings
from edged.store.database import open_or_replace, shrink
from edged.store.health import Health
from edged.store.schema import INDEX

SUMS_KEPT = 200  # windows, or as many as fit in:
SUMS_BYTES = 16_000_000

_TABLES_AGREE = """
    SELECT (SELECT count(*) = coalesce(max(slot) + 1, 0) FROM videos)
        AND NOT EXISTS (SELECT 1 FROM cache WHERE video NOT IN (SELECT id FROM videos))
    FROM catalog
"""

_FIELDS = Entry.__struct_fields__
_COLUMNS = ", ".join(_FIELDS)
_CAPTIONS = msgspec.json.Decoder(tuple[Caption, ...])


def _row(entry: Entry) -> tuple[object, ...]:
    *row, captions, source = msgspec.structs.astuple(entry)
    return *row, msgspec.json.encode(captions).decode(), source


def sums_kept(slots: int) -> int:
    return min(SUMS_KEPT, SUMS_BYTES // (4 * slots + 1))


class IndexFile:
    def __init__(self, directory: Path) -> None:
        self._db = open_or_replace(directory, INDEX, _TABLES_AGREE)

    def close(self) -> None:
        self._db.close()

    def ids(self) -> list[str]:
        """In slot order."""
        return [video for (video,) in self._db.execute("SELECT id FROM videos ORDER BY slot")]

    def entries(self, catalog: str, sources: Collection[str] = ()) -> Iterator[Entry]:
        """The listed videos of the named sources, and those of the `catalog` setting if they came from there."""
        (stored,) = self._db.execute("SELECT source FROM catalog").fetchone()
        wanted = {*sources, ""} if catalog and catalog == stored else set(sources)
        for *row, captions, source in self._db.execute(f"SELECT {_COLUMNS} FROM videos WHERE listed ORDER BY slot"):
            if source in wanted:
                row += _CAPTIONS.decode(captions), source
                yield Entry(*row)

    def cached(self) -> dict[str, int]:
        """Sizes, the least useful video first."""
        return dict(self._db.execute("SELECT video, bytes FROM cache ORDER BY utility, added"))

    def write_catalog(
        self, ids: Sequence[str], entry_of: Callable[[str], Entry | None], source: str, digest: str
    ) -> None:
        """A video that has left the catalog keeps its slot and its description."""
        stored = self._db.execute("SELECT source, digest, (SELECT count(*) FROM videos) FROM catalog").fetchone()
        if stored == (source, digest, len(ids)):
            return
        gone = array("q")

        def rows() -> Iterator[tuple[object, ...]]:
            for slot, entry in enumerate(map(entry_of, ids)):
                if entry is None:
                    gone.append(slot)
                yield slot, entry is not None, *_row(entry or Entry(ids[slot], title=ids[slot]))

        changing = ["listed", *(field for field in _FIELDS if field not in ("id", "views"))]  # readings keep the views
        described, offered = ", ".join(changing), ", ".join(f"excluded.{column}" for column in changing)
        with self._db.atomic():
            self._db.conn.executemany(
                f"INSERT INTO videos (slot, listed, {_COLUMNS}) VALUES (?, ?{', ?' * len(_FIELDS)})"
                f" ON CONFLICT (slot) DO UPDATE SET ({described}) = ({offered})"
                f" WHERE excluded.listed AND ({described}) IS NOT ({offered})",
                rows(),
            )
            self._db.conn.executemany("UPDATE videos SET listed = 0 WHERE slot = ? AND listed", zip(gone))
            self._db.execute("UPDATE catalog SET source = ?, digest = ?", (source, digest))

    def add_cached(self, videos: Iterable[tuple[str, int, float, float]]) -> None:
        """Each is a video, its bytes, the time and its utility."""
        with self._db.atomic():
            self._db.conn.executemany("REPLACE INTO cache VALUES (?, ?, ?, ?)", videos)

    def remove_cached(self, videos: Iterable[str]) -> None:
        with self._db.atomic():
            self._db.conn.executemany("DELETE FROM cache WHERE video = ?", ([video] for video in videos))

    def write_utilities(self, utilities: Mapping[str, float]) -> None:
        with self._db.atomic():
            self._db.conn.executemany("UPDATE cache SET utility = ?2 WHERE video = ?1", utilities.items())

    def add_sums(self, start: float, end: float, counts: NDArray[np.floating]) -> None:
        blob, kept = counts.astype("<f4").tobytes(), sums_kept(len(counts))
        with self._db.atomic():
            self._db.execute("INSERT INTO sums VALUES (NULL, ?, ?, ?)", (start, end, blob))
            self._db.execute("DELETE FROM sums WHERE id <= (SELECT max(id) FROM sums) - ?", [kept])

    def add_reading(self, reading: Reading) -> None:
        with self._db.atomic():
            add_reading(self._db.conn, reading)

    def readings(self, since: float) -> Iterator[Reading]:
        return read_readings(self._db.conn, since)

    def write_health(self, health: Health) -> None:
        self._db.execute("REPLACE INTO health VALUES (1, ?)", [msgspec.json.encode(health).decode()])

    def forget(self, *, keep_cache: bool) -> None:
        """Erase all that tells of viewing. Videos that are kept lose their times and utilities."""
        with self._db.atomic():
            self._db.execute("UPDATE cache SET added = 0, utility = NULL" if keep_cache else "DELETE FROM cache")
            self._db.execute("DELETE FROM sums")
            self._db.execute(
                "UPDATE health SET record ="
                " json_remove(record, '$.origin_answered', '$.origin_failed', '$.model', '$.downloads')"
            )
        self._db.vacuum()
        shrink(self._db)
