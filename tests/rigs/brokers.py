"""A Mosquitto of one's own on loopback, for benchmarks and tests."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path
from typing import Self

import cp_coordinator
from edged.errors import UserError

SAMPLE = Path(cp_coordinator.__file__).parent / "mosquitto" / "edged.conf"
_LOGIN = ("certfile", "keyfile", "allow_anonymous", "password_file", "acl_file")


class Mosquitto:
    """Runs the sample config. With `secured`, `folder` serves as /etc/mosquitto; without, anyone may connect."""

    def __init__(self, folder: Path, *, secured: bool = False, extra: str = "") -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.url = f"{'mqtts' if secured else 'mqtt'}://127.0.0.1:{self.port}"
        sample = SAMPLE.read_text().replace("/etc/mosquitto", str(folder))
        lines = sample.replace("listener 8883", f"listener {self.port} 127.0.0.1").splitlines()
        if not secured:
            lines = [line for line in lines if not line.startswith(_LOGIN)] + ["allow_anonymous true"]
        self._config = folder / "mosquitto.conf"
        self._config.write_text("\n".join([*lines, f"user {getpass.getuser()}", "log_dest none", extra, ""]))

    def start(self) -> None:
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if not program:
            raise UserError("mosquitto is not installed")
        self._process = subprocess.Popen([program, "-c", self._config])
        while self._process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        raise UserError("mosquitto did not start")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
