"""Cover on a live edge: what survives a crash, a restart and `forget`, and the job that fetches ahead."""

import msgspec
import numpy as np
import pytest

from edged.state_files import RECENT_FILE
from edged.store.counts import Reading
from edged.store.forget import forget
from tests.support.live_edge import Bench


async def members(edge, number):
    return {int(video[-3:]) for video in (await edge.decisions.view(f"film-{number:03}", "")).members}


async def test_companions_and_stand_ins_survive_a_crash_and_a_torn_line_but_not_forget(tmp_path):
    bench = Bench(tmp_path / "state", 400)
    entries = bench.entries = [msgspec.structs.replace(e, channel=f"c{n // 5}") for n, e in enumerate(bench.entries)]
    async with bench.open() as edge:
        saved = await members(edge, 100)
        await edge.save(fully=True)
        assert not (bench.directory / RECENT_FILE).exists()
        (bench.directory / RECENT_FILE).write_text('\n["film-007", "fi')
        unsaved = await members(edge, 7)
        await edge.reporter.save(regardless=True)  # so that no write is under way while the files are copied
        crashed = bench.crash_into(tmp_path / "crashed")
    crashed.entries = entries
    async with crashed.open(seed=2) as edge:
        assert await members(edge, 7) == unsaved
        assert await members(edge, 100) == saved
        assert {video // 5 for video in await members(edge, 8)} == {video // 5 for video in unsaved}
    (crashed.directory / RECENT_FILE).write_text('\n["film-007"]')
    forget(crashed.directory, keep_cache=False)
    assert not (crashed.directory / RECENT_FILE).exists()


@pytest.mark.parametrize("days_off", [0, 30])
async def test_view_counts_are_back_after_a_restart_even_without_the_history(tmp_path, days_off):
    bench = Bench(tmp_path / "state", 200)
    async with bench.open() as edge:
        edge.updates.set_counts(Reading(bench.now, np.arange(200), np.where(np.arange(200) < 30, 10**6, 3)))
        edge.updates.set_counts(Reading(bench.now + 60, np.arange(1), np.array([10**6])))
    forget(bench.directory, keep_cache=False)
    bench.wait(60 + days_off * 86400)
    async with bench.open() as edge:
        assert max(await members(edge, 7)) < 30
        await edge.reporter.save()
        assert [gap.kind for gap in edge.health.cover] == ["series"]
