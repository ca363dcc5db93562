"""What a power cut would leave. A SIGKILL cannot show it, since the kernel still writes out its buffers."""

import os
import stat
import time
from pathlib import Path

import pytest

from edged.fetch.batches import life
from edged.fetch.members.schedule import CHUNK
from edged.store.index import IndexFile
from edged.store.media import MediaFile
from edged.store.unfinished import UnfinishedStore


class Platter:
    """Only what was synced: each file's bytes and each folder's names, as they were at that moment."""

    def __init__(self, monkeypatch):
        self.synced = {}
        for name in ("fsync", "fdatasync"):
            monkeypatch.setattr(os, name, self.sync)

    def sync(self, descriptor):
        path, status = Path(f"/proc/self/fd/{descriptor}"), os.fstat(descriptor)
        is_folder = stat.S_ISDIR(status.st_mode)
        self.synced[status.st_ino] = {e.name: e.inode() for e in os.scandir(path)} if is_folder else path.read_bytes()

    def read(self, path):
        return self.synced.get(self.synced.get(path.parent.stat().st_ino, {}).get(path.name))


@pytest.fixture
def platter(monkeypatch):
    return Platter(monkeypatch)


async def test_a_videos_files_would_survive_a_power_cut_before_the_index_lists_it(edge, platter, monkeypatch):
    add_cached, found = IndexFile.add_cached, []

    def look_first(index, rows):
        found.extend((platter.read(path), path.read_bytes()) for path in edge.state.glob("media/*.*"))
        add_cached(index, rows)

    monkeypatch.setattr(IndexFile, "add_cached", look_first)
    data = edge.add("a", 300_000)
    await edge.start(policy="lru")
    await edge.play("a")
    assert len(found) == 2  # its bytes and its layout
    assert all(surviving == written for surviving, written in found)
    assert data in [surviving for surviving, _ in found]


async def test_the_history_would_survive_a_power_cut_once_it_is_saved(edge, platter):
    edge.add_five(100)
    await edge.start()
    await edge.play("a")
    await edge.live.learning.save()
    history = edge.state / "history.npz"
    assert platter.read(history) == history.read_bytes()


async def test_a_record_names_only_bytes_that_would_survive_a_power_cut(edge, platter, monkeypatch):
    """The disk is slow, so that writes are still queued when the batch is put away."""
    save, write, found = UnfinishedStore.save, MediaFile.write, []

    def look_afterwards(store, key, batch, drafts):
        save(store, key, batch, drafts)
        for member in batch.members:
            found.append((member.arrived, platter.read(edge.state / "media/unfinished" / member.draft)))

    monkeypatch.setattr(life, "SMALL_BYTES", 0)
    monkeypatch.setattr(UnfinishedStore, "save", look_afterwards)
    monkeypatch.setattr(MediaFile, "write", lambda *call: (time.sleep(0.03), write(*call)))
    data = edge.add("a", 3 * CHUNK, duration=600)
    await edge.start(policy="lru")
    await edge.get("/v/a", Range=f"bytes={CHUNK - 1}-{CHUNK - 1}")
    await edge.stop()
    assert found
    assert all(surviving == data[: arrived[-1]] and arrived[-1] >= CHUNK for arrived, surviving in found)
