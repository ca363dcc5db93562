"""The daemon's side of federation: what it keeps across restarts, and what it must not."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from edged.core.plus.rates import FETCHES, KEEP
from edged.federation.edge import Release
from edged.federation.trust import Trust
from edged.store.writer import WriteFailed
from tests.support.live_edge import Bench

RELEASE = Release(7, 86_400, ("a", "b", "c"), 1.2, 1e-6)


@pytest.fixture
def bench(tmp_path):
    Trust(tmp_path / "state").init()
    return Bench(tmp_path / "state")


async def test_views_outlast_a_restart_but_are_not_sent_again_from_a_restored_backup(bench, tmp_path):
    async with bench.open() as edge:
        await bench.watch(edge, 1, 2, 3)
    shutil.copytree(bench.directory, tmp_path / "backup")
    async with bench.open() as edge:
        assert edge.learning.window_start < bench.now
        assert (await edge.learning.take_window(RELEASE)).videos.tolist() == [1, 2, 3]
    shutil.rmtree(bench.directory)
    shutil.copytree(tmp_path / "backup", bench.directory)
    async with bench.open() as edge:
        await bench.watch(edge, 4)
    async with bench.open() as edge:
        assert (await edge.learning.take_window(RELEASE)).videos.tolist() == [4]


async def test_an_edge_knows_its_own_fetches_when_the_cohorts_model_does_not(bench):
    async with bench.open() as edge:
        empty = edge.core.model
        await bench.watch(edge, 1, 2)
        fetched = np.bincount((await edge.learning.take_window(RELEASE)).fetched, minlength=40)
        for windows in 1, 1, 2:
            await edge.learning.adopt(replace(empty, windows=windows), bench.now)
        assert fetched.sum() == 10
        assert edge.core.model.rows[:, FETCHES] == pytest.approx(fetched[:, None] * KEEP)


async def test_the_date_of_the_cohorts_model_outlasts_a_restart(bench):
    async with bench.open() as edge:
        assert edge.learning.model_signed_at() is None
        await edge.learning.adopt(replace(edge.core.model, windows=1), bench.now - 500)
    async with bench.open() as edge:
        assert edge.learning.model_signed_at() == bench.now - 500


async def test_a_card_that_cannot_be_written_is_a_fault_until_it_can(bench):
    async with bench.open() as edge:
        (blocked := bench.directory / "history.npz.partial").mkdir()
        with pytest.raises(WriteFailed, match="cannot write history"):
            await edge.learning.take_window(RELEASE)
        assert "cannot write history" in await edge.learning.fault()
        blocked.rmdir()
        assert await edge.learning.fault() == ""


async def test_only_batches_that_left_the_edge_are_counted_as_fetched(bench, monkeypatch):
    def full_card(*arguments, **keys):
        raise OSError("No space left on device")

    async with bench.open() as edge:
        left, refused = [], 0
        with monkeypatch.context() as patch:
            patch.setattr("edged.store.ledger.LedgerFile.write", full_card)
            for video in [1, 2, 3] * 3:
                try:
                    left += await bench.watch(edge, video)  # a batch that charges nothing needs no write
                except WriteFailed:
                    refused += 1
        left += await bench.watch(edge, 1, 2, 3)
        counted = [edge.catalog.index.ids[slot] for slot in (await edge.learning.take_window(RELEASE)).fetched]
    assert refused >= 3
    assert counted == [video for batch in left if batch for video in batch.members]
