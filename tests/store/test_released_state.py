"""State that a release wrote opens whole. An archive is never rewritten: a new format version adds one.

Each holds, for two policies, a state directory with synthetic viewing and what the edge knew when it closed.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from edged.daemon.status import summarise
from tests.support.live_edge import Bench


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
@pytest.mark.parametrize("archive", ["state-1.tar.xz"])
async def test_stored_state_opens_whole(archive, policy, tmp_path):
    with tarfile.open(Path(__file__).with_name(archive)) as stored:
        for member in filter(tarfile.TarInfo.isfile, stored):
            (tmp_path / member.name).parent.mkdir(exist_ok=True)
            (tmp_path / member.name).write_bytes(stored.extractfile(member).read())
    knew, bench = json.loads((tmp_path / f"{policy}.json").read_text()), Bench(tmp_path / policy)
    with np.load(bench.directory / "history.npz") as history:
        parts = {key: history[key] for key in history if "." in key}
    bench.now = knew["now"]
    assert summarise(bench.directory).total["requests"] == knew["views"]  # before any daemon has upgraded it
    assert bench.query("SELECT count(*), max(views), max(channel) FROM videos") == [(40, None, "")]
    async with bench.open(policy=policy) as edge:
        np.testing.assert_equal({key: edge.core.snapshot()[key] for key in parts}, parts)
        assert edge.core.ledger.spent.tolist() == knew["spent"]
        assert edge.core.utility(np.arange(40), bench.now) == pytest.approx(knew["utility"])
        assert sorted(edge.cached()) == knew["cached"]
        assert any(await bench.watch(edge, 38, 39))
    assert summarise(bench.directory).total["requests"] == knew["views"] + 2
