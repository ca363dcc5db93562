import asyncio
import os
import secrets
import socket

import pytest

from edged import notify


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path, monkeypatch):
    """A socket where systemd's would be."""
    name = str(tmp_path / "n") if request.param == "path" else f"@edged-test-{secrets.token_hex(8)}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(name.replace("@", "\0"))
        channel.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", name)
        monkeypatch.setenv("WATCHDOG_USEC", "30000")
        yield channel


async def test_the_watchdog_is_fed_again_and_again(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
    notify.ready()
    feeding = asyncio.create_task(notify.feed_watchdog())
    heard = [await asyncio.get_running_loop().sock_recv(manager, 100) for _ in range(3)]
    feeding.cancel()
    assert heard == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


async def test_the_watchdog_of_another_process_is_left_alone(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + 1))
    await notify.feed_watchdog()
    with pytest.raises(BlockingIOError):
        manager.recv(100)
