"""A member's bytes on their way to the disk, which gathers writes."""

import asyncio
import os
from contextlib import closing

import pytest

from edged.fetch.members import body as bodies
from edged.fetch.members.body import Body, Disk
from edged.fetch.members.storage import Storage
from edged.store.media import MediaFile


@pytest.fixture
async def disk():
    with closing(Disk()) as disk:
        yield disk


def drafted(disk, path, mode=os.O_RDWR):
    body = Body(disk)
    body.keep_in(path, MediaFile(os.open(path, mode | os.O_CREAT)))
    return body


async def test_gathered_bytes_can_be_read_and_a_flush_writes_them(disk, tmp_path, monkeypatch):
    monkeypatch.setattr(bodies, "GATHER_SECONDS", 3600)
    body = drafted(disk, tmp_path / "draft")
    body.add(0, b"film")
    assert (body.on_disk(0), body.from_memory(1, 9)) == (0, b"ilm")
    await disk.flush()
    assert (body.on_disk(0), body.in_memory, body.draft.read_bytes()) == (4, 0, b"film")


async def test_a_few_bytes_reach_the_disk_without_a_flush(disk, tmp_path):
    body = drafted(disk, tmp_path / "draft")
    body.add(0, b"film")
    while body.in_memory:
        await asyncio.sleep(0.01)
    assert body.draft.read_bytes() == b"film"


async def test_a_failed_write_spares_those_that_were_gathered_with_it(disk, tmp_path):
    failing, sound = drafted(disk, tmp_path / "failing", os.O_RDONLY), drafted(disk, tmp_path / "sound")
    failing.add(0, b"lost")
    sound.add(0, b"kept")
    await disk.flush()
    assert (failing.storage, failing.from_memory(0, 9)) == (Storage.TAIL, b"lost")
    assert (sound.storage, sound.draft.read_bytes()) == (Storage.DRAFT, b"kept")
