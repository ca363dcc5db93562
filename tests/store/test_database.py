from contextlib import closing

import pytest
from sqlite_utils import Migrations

from edged.errors import UserError
from edged.store.database import open_database, open_or_replace
from edged.store.lists import HiddenChannel, ListsFile
from edged.store.schema import LEDGER, Schema


def later_release(change):
    """The ledger's schema with one more migration."""
    migrations = Migrations(LEDGER.migrations.name)
    migrations(name="1")(lambda db: pytest.fail("the first migration ran again"))
    migrations(name="2")(lambda db: db.executescript(change))
    return Schema(LEDGER.file, migrations, LEDGER.synchronous)


@pytest.fixture
def directory(tmp_path):
    with closing(open_database(tmp_path, LEDGER)) as db:
        db["ledger"].insert({"video": "film", "spent": 1, "lifetime": 2})
    return tmp_path


def test_each_commit_to_the_ledger_is_synced(directory):
    with closing(open_database(directory, LEDGER)) as db:
        assert (db.journal_mode, db.execute("PRAGMA synchronous").fetchone()) == ("wal", (2,))  # 2 is FULL


def test_each_change_to_the_lists_is_synced(tmp_path):
    with closing(ListsFile(tmp_path)) as lists:
        lists.write("hidden", "channel", HiddenChannel(added=0))
        assert (lists._db.journal_mode, lists._db.execute("PRAGMA synchronous").fetchone()) == ("wal", (2,))


def test_a_later_release_upgrades_the_file_and_keeps_its_rows(directory):
    with closing(open_database(directory, later_release("ALTER TABLE ledger ADD note TEXT;"))) as db:
        assert list(db["ledger"].rows) == [{"video": "film", "spent": 1, "lifetime": 2, "note": None}]


def test_an_upgrade_that_fails_halfway_changes_nothing_and_is_not_taken_for_damage(directory):
    with pytest.raises(UserError, match="cannot upgrade"):
        open_or_replace(directory, later_release("DELETE FROM ledger; SELECT nonsense;"), "SELECT 1")
    with closing(open_database(directory, LEDGER)) as db:
        assert db["ledger"].count == 1
