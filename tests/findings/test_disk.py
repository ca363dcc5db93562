"""Whatever goes wrong with the disk or a file on it is told, and the finding ends once that is mended."""

import errno
import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from edged.circle.minutes_file import MinutesFile
from edged.daemon.status import summarise
from edged.errors import UserError
from edged.findings import disk
from edged.sources.records import SourceRecords
from edged.store.forget import forget
from edged.store.lists import HiddenChannel
from tests.rigs.daemons import launched
from tests.support.live_edge import Bench
from tests.support.mqtt import until


@pytest.fixture
async def used(tmp_path):
    bench = Bench(tmp_path / "state")
    async with bench.open() as edge:
        await bench.watch(edge, *range(4))
        for name in "ab":
            await edge.lists.hidden.write(name, HiddenChannel(0))
    assert told(bench) == {}
    return bench


def told(bench):
    return {one.key: one for one in summarise(bench.directory, bench.now).findings if one.part == "disk"}


async def restart(bench):
    async with bench.open() as edge:
        return list(edge.lists.hidden)


def delete_as_advised(finding):
    subprocess.run(f"rm {finding.fix.rpartition('delete ')[2]}", shell=True, check=True)


@pytest.mark.parametrize("content", [b"no such format" * 100, b""], ids=["overwritten", "emptied"])
@pytest.mark.parametrize("file", ["lists.db", "index.db", "log.db", "history.npz", "model.npz", "dead.json"])
async def test_a_damaged_file_is_told_of_across_restarts_until_its_copy_is_deleted(used, file, content):
    (used.directory / file).write_bytes(content)
    for _ in range(2):
        await restart(used)
    (finding,) = told(used).values()
    assert f"{file} was damaged" in finding.found
    delete_as_advised(finding)
    await restart(used)
    assert told(used) == {}


def test_so_are_the_minutes_of_a_circle_and_the_records_of_a_source(used):
    (used.directory / "sources").mkdir()
    for name in ("history.npz.circle", "sources/a.db"):
        (used.directory / name).write_bytes(b"no such format" * 100)
    MinutesFile(used.directory)
    SourceRecords(used.directory / "sources/a.db").close()
    assert set(told(used)) == {"disk.damaged.history.npz.circle", "disk.damaged.sources"}


@pytest.mark.parametrize("change", ["record = '['", "record = '{}'", "record = CAST(x'ff' AS TEXT)", "key = x'ff'"])
async def test_a_damaged_item_of_a_list_is_told_of_and_spares_the_others(used, change):
    with closing(sqlite3.connect(used.directory / "lists.db", isolation_level=None)) as db:
        db.execute(f"UPDATE items SET {change} WHERE key = 'a'")
    for _ in range(2):
        assert (await restart(used), list(told(used))) == (["b"], ["disk.lists_lost"])
    delete_as_advised(told(used)["disk.lists_lost"])
    assert (await restart(used), told(used)) == (["b"], {})


async def test_forget_erases_the_damaged_copies_that_tell_of_viewing(used):
    for name in ("lists.db.damaged-items", "index.db.damaged", "history.npz.damaged"):
        (used.directory / name).touch()
    forget(used.directory, keep_cache=False)
    assert told(used) == {}


async def test_a_disk_that_keeps_no_permissions_is_told_of(used, monkeypatch):
    used.directory.chmod(0o777)
    monkeypatch.setattr(os, "chmod", lambda *_, **__: None)
    await restart(used)
    assert list(told(used)) == ["disk.open"]
    monkeypatch.setattr(os, "chmod", refusing(errno.EPERM))
    with pytest.raises(UserError, match="cannot be made private"):
        await restart(used)
    monkeypatch.undo()
    await restart(used)
    assert told(used) == {}


def test_so_are_videos_that_are_linked_to_an_open_folder(used, tmp_path):
    (tmp_path / "usb").mkdir()
    (tmp_path / "usb").chmod(0o777)
    (used.directory / "media").symlink_to(tmp_path / "usb")
    assert str(tmp_path / "usb") in told(used)["disk.open"].text


def test_a_full_disk_is_told_of(used, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    assert list(told(used)) == ["disk.full"]


def refusing(number):
    def refuse(*_, **__):
        raise OSError(number, os.strerror(number))

    return refuse


@pytest.mark.parametrize("number", [errno.EIO, errno.ENOSPC, errno.EROFS])
async def test_after_a_failed_batch_the_daemon_finds_that_the_videos_disk_takes_no_write(used, monkeypatch, number):
    monkeypatch.setattr(disk, "tempfile", SimpleNamespace(TemporaryFile=refusing(number)))
    async with used.open() as edge:
        batch = await edge.decisions.view("film-030", "client", bare=True)
        edge.recorder.finish(batch, {}, batch.members)
        for _ in range(2):
            await edge.save()
            assert os.strerror(number) in told(used)["disk.unwritable"].cause
        monkeypatch.undo()
        await edge.save()
        assert told(used) == {}


def no_writes():
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))


def doctor(*flags, **options):
    command = [sys.executable, "-m", "edged", "doctor", *flags]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def test_the_doctor_tries_a_write(tmp_path):
    assert "FAIL  disk     The edge cannot write" in doctor("--state-dir", tmp_path, preexec_fn=no_writes).stdout
    assert "FAIL  disk" not in doctor("--state-dir", tmp_path).stdout
    assert list(tmp_path.iterdir()) == []


async def test_a_daemon_that_cannot_even_write_its_health_is_heard(tmp_path):
    catalog, state = tmp_path / "catalog.csv", tmp_path / "state"
    catalog.write_text("id,url\nv0,http://127.0.0.1:1/0.mp4\n")

    def is_told():
        return any(finding.key == "disk.unwritable" for finding in summarise(state).findings)

    async with launched("--catalog", catalog, "--state-dir", state) as daemon:
        await daemon.ready()
        assert not is_told()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        catalog.unlink()  # so that there is news to write
        daemon.process.send_signal(signal.SIGHUP)
        await until(is_told)
        assert "cannot even write its own report" in doctor("--state-dir", state).stdout
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        await until(lambda: not is_told())
