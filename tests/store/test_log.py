import sqlite3
from contextlib import closing

import pytest

from edged.core.settings import DAY
from edged.store.log import MOST_UNWRITTEN, Batch, LogFile, Records
from tests.support.live_edge import START, Bench


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def log_bytes(directory):
    return b"".join(path.read_bytes() for path in directory.glob("log.db*"))


def misses(count, time=START):
    records = Records()
    for number in range(count):
        records.add_view(time, f"video-{number}", None, hit=False)
        records.add_batch(Batch(time, (f"video-{number}", "decoy"), f"video-{number}", (), "full"), 0)
    return records


async def test_views_wait_in_memory_and_are_written_together(bench):
    async with bench.open() as edge:
        await edge.save()
        before = log_bytes(bench.directory)
        await bench.watch(edge, 1, 1, 2)
        assert log_bytes(bench.directory) == before
        await edge.save()
        assert bench.query("SELECT video FROM requests") == [("film-001",), ("film-001",), ("film-002",)]


async def test_old_views_leave_no_trace_in_the_file_but_still_count_in_the_totals(bench):
    async with bench.open(policy="lru", log={"keep": "7d"}) as edge:
        await bench.watch(edge, 1)
        await edge.save()
        assert b"film-001" in log_bytes(bench.directory)
        bench.wait(8 * DAY)
        await bench.watch(edge, 2)
        await edge.save()
        assert b"film-001" not in log_bytes(bench.directory)
    assert bench.query("SELECT video FROM requests UNION ALL SELECT video FROM members") == [("film-002",)] * 2
    assert bench.query("SELECT sum(requests) FROM hourly") == [(2,)]


async def test_a_log_that_is_kept_for_no_time_has_only_totals(bench):
    async with bench.open(log={"keep": 0}) as edge:
        await bench.watch(edge, 1)
        await edge.save()
        assert b"film" not in log_bytes(bench.directory)
    assert bench.query("SELECT requests FROM hourly") == [(1,)]


async def test_clients_are_named_only_while_the_owner_wants_it(bench):
    async with bench.open(log={"name_clients": True}) as edge:
        await bench.watch(edge, 1, client="192.0.2.7")
    assert bench.query("SELECT client FROM requests") == [("192.0.2.7",)]
    async with bench.open() as edge:
        await bench.watch(edge, 2, client="192.0.2.8")
    assert b"192.0.2" not in log_bytes(bench.directory)


async def test_a_log_past_its_size_loses_its_oldest_rows_and_the_file_shrinks(bench):
    async with bench.open():
        pass
    with closing(LogFile(bench.directory, 90 * DAY, 1_000_000)) as log:
        log.write(misses(30_000))
        assert len(log_bytes(bench.directory)) > 2_000_000
        log.prune()
        assert 700_000 < len(log_bytes(bench.directory)) <= 1_000_000
    ((views, newest),) = bench.query("SELECT count(*), max(id) FROM requests")
    assert newest == 30_000
    assert bench.query("SELECT count(*), (SELECT count(*) FROM members) FROM batches") == [(views, 2 * views)]


async def test_a_query_that_another_program_leaves_open_does_not_grow_the_log_past_its_size(bench, monkeypatch):
    monkeypatch.setattr("edged.store.database.BUSY_SECONDS", 0)
    async with bench.open(log={"max_size": "1MB"}) as edge:
        await bench.watch(edge, 1)
        await edge.save()
        with closing(sqlite3.connect(bench.directory / "log.db")) as outsider:
            outsider.execute("BEGIN").execute("SELECT * FROM requests").fetchall()
            for _ in range(200):
                await bench.watch(edge, 1)
                await edge.save()
            assert len(log_bytes(bench.directory)) < 1_000_000
            assert "another program has a query open" in edge.reporter.faults()["log.db"]
        await edge.save()
        assert not edge.reporter.faults()
    assert bench.query("SELECT count(*) FROM requests") == [(201,)]


def test_a_log_that_cannot_be_written_takes_bounded_memory():
    records = Records()
    records.put_back(misses(MOST_UNWRITTEN + 5))
    assert len(records.views) == len(records.batches) == MOST_UNWRITTEN
    assert records.totals(START)["requests"] == MOST_UNWRITTEN + 5
