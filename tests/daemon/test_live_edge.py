import asyncio
import stat
from collections import Counter

import numpy as np
import pytest

from edged.core.ledger import MILLIONTHS
from edged.core.settings import DAY, POLICIES
from edged.errors import UserError
from edged.federation.edge import Release
from edged.live import catalog_index
from edged.sources.entry import Entry
from tests.support.live_edge import VIDEO_BYTES, Bench

RELEASE = Release(window=7, span=DAY, roster=("a", "b", "c"), epsilon=0.8, delta=1e-6)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path / "state")


def by_id(edge, values):
    return dict(zip(edge.catalog.index.ids, np.asarray(values).tolist(), strict=True))


async def test_a_charge_is_on_disk_before_its_batch_is_handed_out(bench):
    charges = Counter()
    async with bench.open(policy="ppvf") as edge:
        for number in range(10):
            batch = await edge.decisions.view(f"film-{number:03}", "client")
            charges.update(dict.fromkeys(batch.charged, MILLIONTHS))
            assert dict(bench.query("SELECT video, spent FROM ledger")) == charges
    assert charges


async def test_misses_at_the_same_time_overspend_nothing(bench):
    async with bench.open(policy="ppvf", privacy={"budget": 2}) as edge:
        batches = await asyncio.gather(*(edge.decisions.view(entry.id, "client") for entry in bench.entries))
    charges = Counter(video for batch in batches for video in batch.charged)
    assert max(charges.values()) == 2
    assert dict(bench.query("SELECT video, spent / 1000000 FROM ledger")) == charges


@pytest.mark.parametrize("policy", POLICIES)
async def test_a_restart_finds_the_cache_the_ledger_the_history_and_the_model(bench, policy):
    def state_of(edge):
        utility = edge.core.utility(np.arange(len(bench.entries)), bench.now).tolist()
        model = edge.core.model and (edge.core.model.rows.tolist(), edge.core.model.windows)
        return edge.cached.sizes(), edge.core.ledger.spent.tolist(), model, edge.allowance.used_today(), utility

    async with bench.open(policy=policy, privacy={"window": "10m"}) as edge:
        await bench.watch(edge, 1, 2, 1, 3, 4, 1, 5, 6, 7, 2, 8)
        await edge.learning.train_if_due()
        await bench.watch(edge, 9, 1)
        edge.allowance.spend(1234)
        *before, utility = state_of(edge)
        assert edge.cached.sizes()
        assert edge.core.model is None or edge.core.model.windows == 1
    async with bench.open(policy=policy, privacy={"window": "10m"}) as edge:
        *after, restored = state_of(edge)
    assert after == before
    assert restored == pytest.approx(utility, rel=1e-6)


async def test_a_change_of_policy_keeps_the_cache_and_what_was_spent(bench):
    async with bench.open(policy="ppvf", privacy={"window": "1m"}) as edge:
        await bench.watch(edge, 1, 2, 3)
        await edge.learning.train_if_due()
        cached, spent = edge.cached.sizes(), edge.core.ledger.spent.sum()
    async with bench.open(policy="ppvf-plus") as edge:
        assert (edge.cached.sizes(), edge.core.ledger.spent.sum()) == (cached, spent)
        assert await bench.watch(edge, *range(10, 20))


async def test_videos_come_and_go_without_disturbing_the_ledger_or_the_model(bench):
    async with bench.open(policy="ppvf", privacy={"window": "1m"}) as edge:
        await bench.watch(edge, *range(12))
        await edge.learning.train_if_due()
        spent, rows = by_id(edge, edge.core.ledger.spent), by_id(edge, edge.core.model.rows)
        await edge.updates.set_catalog(
            catalog_index.Catalog([Entry("a newcomer", "http://127.0.0.1/new"), *bench.entries[:19:-1]])
        )
        assert edge.catalog.entry("film-003") is None
        assert by_id(edge, edge.core.ledger.spent).items() >= spent.items()
        assert all(by_id(edge, edge.core.model.rows)[video] == row for video, row in rows.items())
        batches = await bench.watch(edge, *range(20, 40))
        assert all(edge.catalog.entry(video) for batch in batches if batch for video in batch.members)
    async with bench.open(policy="ppvf") as edge:
        assert by_id(edge, edge.core.ledger.spent)["film-003"] == spent["film-003"]
    assert bench.query("SELECT slot, listed FROM videos WHERE id = 'a newcomer'") == [(40, 0)]


@pytest.mark.parametrize("policy", POLICIES)
async def test_a_catalog_too_small_for_full_cover_still_plays_and_says_so(tmp_path, policy):
    bench = Bench(tmp_path)
    async with bench.open(policy=policy) as edge:
        await edge.updates.set_catalog(catalog_index.Catalog(bench.entries[:2]))
        batch = await edge.decisions.view("film-000", "client")
    assert set(batch.members) <= {"film-000", "film-001"}
    assert batch.cover == ("partial" if "film-001" in batch.members else "bare")


async def test_a_provider_cannot_grow_the_edge_for_ever_by_renaming_videos(bench, monkeypatch):
    monkeypatch.setattr(catalog_index, "MAX_SLOTS", 50)
    async with bench.open() as edge:
        with pytest.raises(UserError, match="limit of 50"):
            await edge.updates.set_catalog(
                catalog_index.Catalog(Entry(f"other-{n}", "http://127.0.0.1/") for n in range(11))
            )
        assert len(edge.catalog.entries()) == 40


async def test_a_title_that_never_became_whole_is_not_cached_after_a_restart(bench):
    async with bench.open(policy="lru") as edge:
        assert edge.cached.admit({"film-001": VIDEO_BYTES, "film-002": VIDEO_BYTES})[0]
        await edge.cached.complete("film-002", 70)
        assert edge.core.cache.used == VIDEO_BYTES + 70
    async with bench.open(policy="lru") as edge:
        assert edge.cached.sizes() == {"film-002": 70}


async def test_a_smaller_cache_keeps_the_most_useful_titles(bench):
    async with bench.open(policy="lfu") as edge:
        await bench.watch(edge, 1, 2, 3, 4, 2, 2, 4)
    async with bench.open(policy="lfu", cache_size=2 * VIDEO_BYTES) as edge:
        assert set(edge.cached.sizes()) == {"film-002", "film-004"}
    assert bench.query("SELECT count(*) FROM cache") == [(2,)]


async def test_a_bare_fetch_and_a_retry_cost_nothing_and_are_both_recorded(bench):
    async with bench.open() as edge:
        bare = await edge.decisions.view("film-001", "client", bare=True)
        drawn = await edge.decisions.view("film-002", "client")
        await edge.save()
        spent = edge.core.ledger.spent.sum()
        again = edge.recorder.repeat(drawn)
        edge.recorder.finish(drawn, {"film-002": 55}, ["film-002"])
        assert edge.core.ledger.spent.sum() == spent
    assert (bare.members, again.members) == (("film-001",), drawn.members)
    assert [cover for (cover,) in bench.query("SELECT cover FROM batches")][::2] == ["bare", "repeat"]
    assert bench.query("SELECT video FROM members WHERE batch = 2 ORDER BY position") == [(v,) for v in drawn.members]
    assert bench.query("SELECT video, bytes, failed FROM members WHERE batch = 2 AND real") == [("film-002", 55, 1)]
    assert bench.query("SELECT requests, bare, charged FROM hourly") == [(2, 1, spent)]


async def test_the_days_decoy_bytes_start_again_at_midnight(bench):
    async with bench.open() as edge:
        edge.allowance.spend(10)
        bench.wait(DAY)
        edge.allowance.spend(3)
        assert edge.allowance.used_today() == 3


async def test_a_released_view_is_not_handed_out_again_even_after_a_crash(bench, tmp_path):
    async with bench.open() as edge:
        await bench.watch(edge, 1, 2, 3)
        await edge.save(fully=True)
        assert len((await edge.learning.take_window(RELEASE)).videos) == 3
        crashed = bench.crash_into(tmp_path / "crashed")
    async with crashed.open() as edge:
        assert edge.learning.last_release() == (7, bench.now)
        assert len((await edge.learning.take_window(RELEASE)).videos) == 0


async def test_a_round_leaves_its_roster_its_price_and_its_sums(bench):
    async with bench.open() as edge:
        await edge.learning.take_window(RELEASE)
        learner, counts = edge.core.learner, np.arange(edge.core.learner.length(40), dtype=float)
        model = learner.step(edge.core.model, counts, 24, 3, 5, 0)
        await edge.learning.adopt(model)
        edge.learning.record_outcome(7, "done")
        bench.now += 5
        await edge.learning.adopt(model)
        bench.now -= 5
        assert edge.learning.model_age.time == bench.now
    assert bench.query("SELECT roster, epsilon, outcome FROM rounds") == [('["a", "b", "c"]', 0.8, "done")]
    assert bench.query("SELECT start, end, counts FROM sums") == [(bench.now - DAY, bench.now, model.sums.tobytes())]


async def test_only_the_owner_can_read_the_state(bench):
    bench.directory.mkdir(0o755)
    async with bench.open() as edge:
        await bench.watch(edge, 1)
        await edge.save(fully=True)
        modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in (bench.directory, *bench.directory.iterdir())}
    assert {"state", "log.db-wal", "history.npz"} <= set(modes)
    assert not any(mode & 0o077 for mode in modes.values())
