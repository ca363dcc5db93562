"""State that a release wrote opens whole. An archive is never rewritten: a new format version adds one.

Each holds, for two policies, a state directory with synthetic viewing and what the edge knew when it closed.
"""

import json
import tarfile
from pathlib import Path

import msgspec
import numpy as np
import pytest

from edged.circle.membership import pinned_circle
from edged.circle.minutes import Minutes
from edged.circle.minutes_file import MinutesFile
from edged.daemon.status import summarise
from edged.sources.entry import Entry
from edged.state_files import MEDIA_FOLDER
from edged.store.state import open_state
from edged.store.thumbnails import ThumbnailStore
from edged.store.unfinished import SavedBatch, UnfinishedStore
from tests.store.freeze import PICTURE
from tests.support.live_edge import Bench


def thaw(archive, policy, folder):
    with tarfile.open(Path(__file__).with_name(archive)) as stored:
        for member in filter(tarfile.TarInfo.isfile, stored):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(stored.extractfile(member).read())
    knew, bench = json.loads((folder / f"{policy}.json").read_text()), Bench(folder / policy)
    bench.entries = msgspec.convert(knew["entries"], list[Entry]) if "entries" in knew else bench.entries
    return knew, bench


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
@pytest.mark.parametrize("archive", ["state-1.tar.xz", "state-2.tar.xz", "state-3.tar.xz", "state-4.tar.xz"])
async def test_stored_state_opens_whole(archive, policy, tmp_path):
    knew, bench = thaw(archive, policy, tmp_path)
    with np.load(bench.directory / "history.npz") as history:
        parts = {key: history[key] for key in history if "." in key}
    bench.now = knew["now"]
    assert summarise(bench.directory).total["requests"] == knew["views"]  # before any daemon has upgraded it
    assert bench.query("SELECT id, channel FROM videos") == [(entry.id, entry.channel) for entry in bench.entries]
    async with bench.open(policy=policy) as edge:
        np.testing.assert_equal({key: edge.core.snapshot()[key] for key in parts}, parts)
        assert edge.core.ledger.spent.tolist() == knew["spent"]
        assert edge.core.utility(np.arange(40), bench.now) == pytest.approx(knew["utility"])
        assert sorted(edge.cached.sizes()) == knew["cached"]
        assert any(await bench.watch(edge, 38, 39))
    assert summarise(bench.directory).total["requests"] == knew["views"] + 2


@pytest.mark.parametrize("archive", ["state-2.tar.xz", "state-3.tar.xz", "state-4.tar.xz"])
async def test_version_2_also_keeps_descriptions_view_counts_thumbnails_and_unfinished_batches(archive, tmp_path):
    knew, bench = thaw(archive, "ppvf-plus", tmp_path)
    with open_state(bench.directory) as state:
        assert [entry.captions for entry in state.index.entries("", [""])] == [e.captions for e in bench.entries]
        assert len(list(state.index.readings(0))) == knew["readings"]
    thumbnails = ThumbnailStore(bench.directory)
    assert await thumbnails.picture(bench.entries[0].thumbnail) == PICTURE
    await thumbnails.close()
    unfinished = UnfinishedStore(bench.directory / MEDIA_FOLDER)
    (batch,) = unfinished.load().values()
    assert batch == msgspec.convert(knew["unfinished"], SavedBatch)
    assert unfinished.has_draft(batch.members[1])


@pytest.mark.parametrize("archive", ["state-3.tar.xz", "state-4.tar.xz"])
async def test_version_3_also_keeps_the_lists_dead_videos_and_the_circle(archive, tmp_path):
    knew, bench = thaw(archive, "ppvf-plus", tmp_path)
    async with bench.open() as edge:
        assert edge.catalog.dead.avoided(knew["now"]) == {"film-034"}
        for name, items in knew["lists"].items():
            ((key, item),) = getattr(edge.lists, name.replace("later_batches", "queue")).items()
            assert item == msgspec.convert(items[key], type(item))
    assert pinned_circle(bench.directory).fingerprint == knew["circle"]["fingerprint"]
    assert MinutesFile(bench.directory).minutes == msgspec.convert(knew["circle"]["minutes"], Minutes)
