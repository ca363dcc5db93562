import os
import socket

from tests.rigs.dashboard import running_dashboard


def test_systemd_hears_that_it_is_ready_and_alive(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(path))
        manager.settimeout(60)
        env = os.environ | {"NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": "300000"}
        with running_dashboard("--state-dir", path.parent / "state", env=env):
            assert [manager.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    assert not (path.parent / "state").exists()
