import numpy as np
import pytest

from edged.errors import UserError
from edged.store.forget import forget
from edged.store.media import MediaLayout, MediaStore, StoredVideo
from edged.store.unfinished import UnfinishedStore
from tests.support.live_edge import Bench

OPTIONS = {"policy": "ppvf", "privacy": {"window": "1m"}, "log": {"name_clients": True}}


async def watched(directory, *views):
    bench = Bench(directory)
    async with bench.open(**OPTIONS) as live:
        await bench.watch(live, *views)
        await live.learning.train_if_due()
        await bench.watch(live, *views)
        media = MediaStore(directory / "media")
        for video, size in live.cached.sizes().items():
            draft, file = UnfinishedStore(directory / "media").create_draft()
            file.write(0, bytes(size))
            media.commit(video, StoredVideo(file, MediaLayout(1, size, "", {})), draft)
    return bench


async def test_a_forgetful_edge_predicts_as_a_new_one_does_but_has_spent_as_much(tmp_path):
    bench = await watched(tmp_path / "used", 1, 2, 1, 3)
    ledger = bench.query("SELECT * FROM ledger")
    (bench.directory / "log.db.damaged").write_bytes(b"192.0.2.7")
    forget(bench.directory, keep_cache=False)
    assert ledger and bench.query("SELECT * FROM ledger") == ledger
    assert {path.name for path in bench.directory.rglob("*")} == {"index.db", "ledger.db", "lock", "media"}
    async with bench.open(**OPTIONS) as live, Bench(tmp_path / "new").open(**OPTIONS) as new:
        slots = np.arange(40)
        assert live.core.utility(slots, bench.now).tolist() == new.core.utility(slots, bench.now).tolist()
        assert (live.cached.sizes(), live.core.view_videos, live.accounts.exhausted) == ({}, [], False)


async def test_no_page_of_the_index_shows_what_was_watched(tmp_path):
    """Two edges that watched different videos end with the same mentions of each, free pages included."""
    mentions = []
    for name, views in (("one", (1, 2, 3)), ("other", (30, 31))):
        bench = await watched(tmp_path / name, *views)
        forget(bench.directory, keep_cache=False)
        data = (bench.directory / "index.db").read_bytes()
        mentions.append([data.count(entry.id.encode()) for entry in bench.entries])
        assert b"origin_answered" not in data
        assert b'"downloads"' not in data
    assert mentions[0] == mentions[1]


async def test_a_kept_cache_no_longer_says_when_or_how_much_a_title_was_watched(tmp_path):
    bench = await watched(tmp_path, 1, 2, 1, 3)
    cached = bench.query("SELECT video FROM cache")
    forget(tmp_path, keep_cache=True)
    assert bench.query("SELECT video, added, utility FROM cache") == [(video, 0, None) for (video,) in cached]
    assert [path.stat().st_mtime for path in tmp_path.glob("media/*.data")] == [0] * len(cached)


def test_a_folder_that_is_no_edges_is_not_touched(tmp_path):
    (tmp_path / "log.db").write_text("someone else's")
    with pytest.raises(UserError, match="no edge has run"):
        forget(tmp_path, keep_cache=False)
    assert [path.name for path in tmp_path.iterdir()] == ["log.db"]
