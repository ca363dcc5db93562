"""What goes wrong on a small device: damaged files, locks, a full disk and a wrong clock."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from edged.core.settings import DAY
from edged.daemon.status import summarise
from edged.errors import UserError
from edged.live.catalog_index import Catalog
from edged.store import database
from edged.store.writer import WriteFailed
from tests.support.live_edge import START, Bench


@pytest.fixture
async def used(tmp_path):
    """An edge that has had some misses, and has stopped."""
    bench = Bench(tmp_path / "state")
    async with bench.open(policy="ppvf") as edge:
        await bench.watch(edge, *range(8))
    return bench


def run_sql(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(statement)


def scramble(path, start):
    data = path.read_bytes()
    path.write_bytes(data[:start] + np.random.default_rng(0).bytes(len(data) - start))


DAMAGE = {
    "overwritten": lambda path: scramble(path, 0),
    "bad pages": lambda path: scramble(path, path.stat().st_size // 2),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:6000]),
    "emptied": lambda path: path.write_bytes(b""),
    "deleted": lambda path: path.unlink(),
}
LEDGER_DAMAGE = DAMAGE | {
    "a wrong number": lambda path: run_sql(path, "UPDATE ledger SET spent = spent / 2"),
    "a table gone": lambda path: run_sql(path, "DROP TABLE ledger"),
}


@pytest.mark.parametrize("damage", LEDGER_DAMAGE)
async def test_a_damaged_ledger_counts_as_spent_until_a_whole_period_has_passed(used, damage):
    LEDGER_DAMAGE[damage](used.directory / "ledger.db")
    for _ in range(2):
        async with used.open() as edge:
            assert not any(map(edge.core.ledger.can_pay, range(40)))
            assert not any(batch.charged for batch in await used.watch(edge, *range(10, 15)) if batch)
    assert "restore" in summarise(used.directory).warnings[0]
    async with used.open() as edge:
        used.wait(30 * DAY)
        await edge.save()
        assert all(map(edge.core.ledger.can_pay, range(40)))
    assert not summarise(used.directory).budgets.ledger_lost


async def test_a_video_that_is_listed_after_the_damage_counts_as_spent_too(used):
    (used.directory / "ledger.db").unlink()
    async with used.open() as edge:
        await edge.updates.set_catalog(Catalog(Bench(used.directory, 41).entries))
        assert not edge.core.ledger.can_pay(40)


async def test_a_ledger_restored_from_a_backup_counts_again(used):
    path, spent = used.directory / "ledger.db", summarise(used.directory).budgets.spent
    backup = path.read_bytes()
    scramble(path, 0)
    async with used.open() as edge:
        assert edge.accounts.exhausted
    path.write_bytes(backup)
    async with used.open() as edge:
        assert (edge.accounts.exhausted, edge.core.ledger.spent.sum() / 1e6) == (False, spent)


@pytest.mark.parametrize("damage", DAMAGE)
async def test_a_damaged_index_costs_the_cache_but_refunds_nothing(used, damage):
    spent = dict(used.query("SELECT video, spent FROM ledger"))
    DAMAGE[damage](used.directory / "index.db")
    used.entries = used.entries[20:]
    async with used.open(policy="ppvf") as edge:
        assert edge.cached.sizes() == {}
        assert {video: edge.core.ledger.spent[edge.catalog.index.slots[video]] for video in spent} == spent


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("file", ["log.db", "history.npz"])
async def test_playback_goes_on_with_a_damaged_log_or_history(used, file, damage):
    DAMAGE[damage](used.directory / file)
    async with used.open(policy="ppvf") as edge:
        assert edge.cached.sizes()
        await used.watch(edge, 30)
        await edge.save()
    assert used.query("SELECT video FROM requests ORDER BY id DESC LIMIT 1") == [("film-030",)]


async def test_status_reads_an_edge_whose_log_is_damaged(used):
    scramble(used.directory / "log.db", 0)
    summary = summarise(used.directory)
    assert (summary.total["requests"], summary.videos) == (0, 40)


async def test_views_made_while_an_outsider_locks_the_log_are_written_afterwards(used, monkeypatch):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0.01)
    with closing(sqlite3.connect(used.directory / "log.db", isolation_level=None)) as outsider:
        outsider.execute("BEGIN EXCLUSIVE")
        async with used.open() as edge:
            await used.watch(edge, 20, 21, 22)
            await edge.save()
            assert any("log.db: database is locked" in warning for warning in summarise(used.directory).warnings)
            outsider.execute("ROLLBACK")
            await edge.save()
            assert not edge.reporter.faults()
            assert edge.recorder.totals()["requests"] == 3
    assert used.query("SELECT count(*), (SELECT sum(requests) FROM hourly) FROM requests") == [(11, 11)]


async def test_no_batch_is_handed_out_while_its_charges_cannot_be_written(used, monkeypatch):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0.01)
    async with used.open(policy="ppvf") as edge:
        cold = next(entry.id for entry in used.entries if entry.id not in edge.cached.sizes())
        with closing(sqlite3.connect(used.directory / "ledger.db", isolation_level=None)) as outsider:
            outsider.execute("BEGIN EXCLUSIVE")
            with pytest.raises(WriteFailed, match=r"ledger\.db"):
                await edge.decisions.view(cold, "client")
            assert await edge.decisions.view(next(iter(edge.cached.sizes())), "client") is None
            assert edge.accounts.writer.fault
        await edge.save()
        assert not edge.accounts.writer.fault


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
@pytest.mark.parametrize("times", [(0, START), (START, 0), (START, START + 400 * DAY, START - DAY)])
async def test_no_jump_of_the_clock_renews_a_budget_or_breaks_the_model(tmp_path, policy, times):
    bench, charged = Bench(tmp_path), 0
    for _restart in range(2):
        async with bench.open(policy=policy, privacy={"window": "5m"}) as edge:
            for bench.now in times:
                charged += sum(len(batch.charged) for batch in await bench.watch(edge, *range(10)) if batch)
                await edge.learning.train_if_due()
                await edge.save()
            assert np.isfinite(edge.core.utility(np.arange(40), bench.now)).all()
            assert edge.core.learner.accepts(edge.core.model)
    assert summarise(tmp_path).budgets.spent == charged


async def test_running_time_adds_up_across_restarts_until_budgets_renew(used):
    spent = summarise(used.directory).budgets.spent
    for expected in (spent, 0):
        async with used.open():
            used.wait(16 * DAY)
        budgets = summarise(used.directory).budgets
        assert (budgets.spent, budgets.lifetime) == (expected, spent)
    async with used.open() as edge:
        assert not edge.accounts.exhausted


async def test_a_second_writer_is_refused(used):
    async with used.open():
        with pytest.raises(UserError, match="another edged is using"):
            await used.open().__aenter__()


async def test_state_from_a_newer_release_is_refused_and_left_as_it_is(used):
    path = used.directory / "ledger.db"
    run_sql(path, "INSERT INTO _sqlite_migrations (migration_set, name, applied_at) VALUES ('ledger', '2', '')")
    before = path.read_bytes()
    with pytest.raises(UserError, match="newer edged"):
        await used.open().__aenter__()
    assert path.read_bytes() == before
