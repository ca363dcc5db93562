"""Cover on a live edge: what survives a crash, a restart and `forget`, and the job that fetches ahead."""

import asyncio
import shutil

import msgspec
import numpy as np
import pytest

from edged.daemon.ahead import fetch_next
from edged.state_files import RECENT_FILE
from edged.store.counts import Reading
from edged.store.forget import forget
from tests.support.live_edge import VIDEO_BYTES, Bench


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


async def test_the_job_passes_over_dead_videos_and_takes_a_cancelled_one_up_after_a_restart(tmp_path):
    bench, fetched = Bench(tmp_path / "state", 4), []

    async def fetch(video):
        fetched.append(video)
        if len(fetched) == 2:
            raise asyncio.CancelledError
        edge.cached.admit({video: VIDEO_BYTES})
        await edge.cached.complete(video, VIDEO_BYTES)
        return VIDEO_BYTES

    async with bench.open() as edge:
        edge.catalog.sources.fetch_ahead = lambda name: "all"
        edge.catalog.report_dead("film-000")
        assert await fetch_next(edge, fetch)
        with pytest.raises(asyncio.CancelledError):
            await fetch_next(edge, fetch)
    async with bench.open() as edge:
        edge.catalog.sources.fetch_ahead = lambda name: "all"
        while await fetch_next(edge, fetch):
            pass
        assert len(edge.cached.sizes()) == 3
    assert fetched == [f"film-00{number}" for number in (1, 2, 2, 3)]


@pytest.mark.parametrize("kept", [[], ["film-000", "film-002"]], ids=["none kept", "some kept"])
async def test_after_a_crash_only_the_fetch_ahead_that_was_cut_short_is_repeated(tmp_path, kept):
    bench, fetched = Bench(tmp_path / "state", 4), []

    async def fetch(video):
        fetched.append(video)
        if video in kept:
            edge.cached.admit({video: VIDEO_BYTES})
            await edge.cached.complete(video, VIDEO_BYTES)
        if len(fetched) == 3:
            await edge.save(fully=True)
            bench.directory = shutil.copytree(bench.directory, tmp_path / "crashed")
        return VIDEO_BYTES

    for _ in range(2):
        async with bench.open() as edge:
            edge.catalog.sources.fetch_ahead = lambda name: "all"
            while await fetch_next(edge, fetch):
                pass
    assert fetched == [f"film-00{number}" for number in (0, 1, 2, 3, 2, 3)]
