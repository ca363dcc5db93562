import subprocess
import sys

import pytest

from edged.errors import UserError
from edged.store.reader import read_state
from tests.support.live_edge import Bench


async def test_reading_a_stopped_edge_changes_no_file(tmp_path):
    bench = Bench(tmp_path / "odd ?#% name")
    async with bench.open() as edge:
        await bench.watch(edge, 1)
    before = {path: path.read_bytes() for path in bench.directory.iterdir()}
    assert bench.query("SELECT title FROM requests JOIN videos ON videos.id = video") == [("Film 1",)]
    with pytest.raises(UserError, match="readonly"):
        bench.query("DELETE FROM ledger")
    assert {path: path.read_bytes() for path in bench.directory.iterdir()} == before


async def test_a_reader_in_the_middle_of_a_query_holds_up_no_write(tmp_path):
    bench = Bench(tmp_path)
    async with bench.open(policy="ppvf") as edge:
        await bench.watch(edge, 1, 2, 3)
        await edge.save()
        with read_state(tmp_path) as state:
            unfinished = state.execute("SELECT * FROM requests, ledger, videos")
            assert unfinished.fetchone()
            await bench.watch(edge, 4, 5, 6)
            await edge.save(fully=True)
            assert not edge.reporter.faults()
            unfinished.close()
    assert bench.query("SELECT count(*) FROM requests") == [(6,)]


def test_the_daemon_loads_none_of_the_heavy_packages_and_leaves_pandas_importable():
    script = """if True:
        import importlib.util, sys, edged.daemon.service
        print(*{"pandas", "scipy", "sklearn", "streamlit", "torch", "aiomqtt"} & set(sys.modules))
        assert importlib.util.find_spec("pandas")
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
