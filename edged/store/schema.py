"""The databases of a state directory. They fail apart: damage to one, or a lock on it, spares the others.

Times are Unix seconds, and budget amounts are integer millionths. To change a table, add a migration below the
database's last one. Table names are unique across them, so that a reader can attach them all.
"""

from dataclasses import dataclass
from typing import Literal

from sqlite_utils import Database, Migrations

from edged.state_files import INDEX_FILE, LEDGER_FILE, LISTS_FILE, LOG_FILE


@dataclass(frozen=True)
class Schema:
    file: str
    migrations: Migrations
    synchronous: Literal["FULL", "NORMAL"]  # in WAL mode, only FULL keeps every commit through a power cut

    @property
    def version(self) -> int:
        """How many migrations there are."""
        with Database(memory=True, execute_plugins=False) as empty:
            return len(self.migrations.pending(empty))


LEDGER = Schema(LEDGER_FILE, Migrations("ledger"), "FULL")
INDEX = Schema(INDEX_FILE, Migrations("index"), "NORMAL")
LOG = Schema(LOG_FILE, Migrations("log"), "NORMAL")
LISTS = Schema(LISTS_FILE, Migrations("lists"), "FULL")


@LEDGER.migrations(name="1")
def _create_ledger(db: Database) -> None:
    db.executescript("""
        CREATE TABLE ledger (             -- only videos that were ever charged
            video TEXT PRIMARY KEY,
            spent INTEGER NOT NULL,       -- in this period
            lifetime INTEGER NOT NULL
        ) WITHOUT ROWID;
        CREATE TABLE period (             -- one row
            elapsed REAL NOT NULL,        -- seconds that the daemon has run in this period
            exhausted INTEGER NOT NULL,   -- 1 after damage: every budget counts as spent until the period ends
            checksum INTEGER NOT NULL     -- the sum of spent + lifetime over the ledger
        );
        INSERT INTO period VALUES (0, 1, 0);  -- a new ledger is spent, until it is known to be the edge's first
        CREATE TABLE allowance (          -- one row
            day INTEGER NOT NULL,         -- days since 1970, UTC
            decoy_bytes INTEGER NOT NULL
        );
        INSERT INTO allowance VALUES (0, 0);
        CREATE TABLE rounds (             -- each window whose views left the edge
            id INTEGER PRIMARY KEY,
            window INTEGER NOT NULL,
            time REAL NOT NULL,
            span REAL NOT NULL,
            roster TEXT NOT NULL,         -- a JSON list of names
            epsilon REAL,                 -- spent by each view in the window; NULL for an exact sum
            delta REAL,
            outcome TEXT                  -- 'done', why the round was void, or NULL while unknown
        );
    """)


@INDEX.migrations(name="1")
def _create_index(db: Database) -> None:
    db.executescript("""
        CREATE TABLE videos (             -- every video that was ever in the catalog; a slot is never reused
            slot INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            listed INTEGER NOT NULL,      -- 1 while it is in the catalog
            url TEXT NOT NULL,
            title TEXT NOT NULL,
            size INTEGER,
            duration REAL,
            series TEXT NOT NULL,
            episode INTEGER,
            released REAL
        );
        CREATE TABLE catalog (            -- one row
            source TEXT NOT NULL,         -- the file or URL of the listed videos
            digest TEXT NOT NULL
        );
        INSERT INTO catalog VALUES ('', '');
        CREATE TABLE cache (              -- only videos whose files are whole
            video TEXT PRIMARY KEY,
            bytes INTEGER NOT NULL,
            added REAL NOT NULL,
            utility REAL                  -- as of the last save; higher is kept longer
        ) WITHOUT ROWID;
        CREATE TABLE sums (               -- the latest windows, as the coordinator decoded them
            id INTEGER PRIMARY KEY,
            start REAL NOT NULL,
            end REAL NOT NULL,
            counts BLOB NOT NULL          -- little-endian float32, by slot
        );
        CREATE TABLE health (             -- one row: edged.store.health.Health as JSON
            id INTEGER PRIMARY KEY CHECK (id = 1),
            record TEXT NOT NULL
        );
    """)


@INDEX.migrations(name="2")
def _describe_videos(db: Database) -> None:
    db.executescript("""
        ALTER TABLE videos ADD views INTEGER /* as last read */;
        ALTER TABLE videos ADD channel TEXT NOT NULL DEFAULT '';
        ALTER TABLE videos ADD language TEXT NOT NULL DEFAULT '';
        ALTER TABLE videos ADD category TEXT NOT NULL DEFAULT '';
        ALTER TABLE videos ADD thumbnail TEXT NOT NULL DEFAULT '';
        ALTER TABLE videos ADD description TEXT NOT NULL DEFAULT '';
        ALTER TABLE videos ADD captions TEXT NOT NULL DEFAULT '[]' /* JSON pairs of a language and a URL */;
        ALTER TABLE videos ADD source TEXT NOT NULL DEFAULT '' /* its name; empty for the `catalog` setting */;
        CREATE TABLE readings (           -- of view counts; see edged.store.counts
            id INTEGER PRIMARY KEY,
            time REAL NOT NULL,
            counts BLOB NOT NULL          -- zlib of little-endian int64: the gaps between the slots, then their views
        );
    """)


@LOG.migrations(name="1")
def _create_log(db: Database) -> None:
    db.executescript("""
        CREATE TABLE requests (           -- one row a view
            id INTEGER PRIMARY KEY,
            time REAL NOT NULL,
            video TEXT NOT NULL,
            client TEXT,                  -- NULL unless the owner has the log name clients
            hit INTEGER NOT NULL          -- 1 if the view caused no fetch
        );
        CREATE TABLE batches (            -- what the provider saw
            id INTEGER PRIMARY KEY,
            time REAL NOT NULL,
            cover TEXT NOT NULL           -- 'full', 'partial', 'bare' (no decoy) or 'repeat' (a retry)
        );
        CREATE TABLE members (
            batch INTEGER NOT NULL,
            position INTEGER NOT NULL,    -- the order sent
            video TEXT NOT NULL,
            real INTEGER NOT NULL,
            charged INTEGER NOT NULL,     -- 1 if its budget paid for this fetch
            bytes INTEGER NOT NULL,
            failed INTEGER NOT NULL,
            PRIMARY KEY (batch, position)
        ) WITHOUT ROWID;
        CREATE TABLE hourly (             -- names no video and no client
            hour INTEGER PRIMARY KEY,     -- Unix seconds at its start
            requests INTEGER NOT NULL,
            hits INTEGER NOT NULL,
            full_cover INTEGER NOT NULL,  -- misses with all their decoys,
            partial_cover INTEGER NOT NULL,  -- with some,
            bare INTEGER NOT NULL,        -- and with none
            refused INTEGER NOT NULL,
            decoys INTEGER NOT NULL,
            charged INTEGER NOT NULL,     -- budget spent
            hit_bytes INTEGER NOT NULL,   -- sent to players from the cache,
            miss_bytes INTEGER NOT NULL,  -- and while fetching
            decoy_bytes INTEGER NOT NULL
        );
    """)


@LOG.migrations(name="2")
def _count_circle_fetches(db: Database) -> None:
    db.executescript("""
        ALTER TABLE batches ADD edges INTEGER NOT NULL DEFAULT 0 /* that joined in, if it is a circle's */;
        ALTER TABLE hourly ADD circle_fetches INTEGER NOT NULL DEFAULT 0 /* whoever wished for them */;
        ALTER TABLE hourly ADD circle_edges INTEGER NOT NULL DEFAULT 0 /* that joined in them, summed */;
    """)


@LISTS.migrations(name="1")
def _create_lists(db: Database) -> None:
    db.executescript("""
        CREATE TABLE items (              -- in the order added
            list TEXT NOT NULL,
            key TEXT NOT NULL,
            record TEXT NOT NULL,         -- JSON: see edged.store.lists
            PRIMARY KEY (list, key)
        );
    """)
