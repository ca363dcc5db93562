"""A Debian guest under QEMU, with a real systemd and no network. It is emulated, so it needs no KVM."""

import base64
import os
import re
import select
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edged.errors import UserError

CHECKOUT = Path(__file__).parents[1]
PATIENCE_SECONDS = 3600
PACKAGES = "systemd-sysv,udev,dbus,sudo,curl,e2fsprogs,iproute2,python3-venv,linux-image-cloud-amd64"


def run(*command: str | Path) -> None:
    subprocess.run(command, check=True, stdout=sys.stderr)


def gather_wheels(source: Path, folder: Path) -> None:
    """All that pip needs to build and install edged without a network."""
    run(sys.executable, "-m", "pip", "wheel", "-q", "-w", folder, "hatchling", f"{source}[dashboard]")


def make_disk(image: Path, size: str, *options: str | Path) -> None:
    run("mke2fs", "-q", "-F", "-t", "ext4", *options, image, size)


def build_image(folder: Path) -> None:
    """Debian from this machine's mirror. edged's dependencies are put in from outside, where it is not emulated."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        root = Path(scratch, "root")
        mirrors = [*Path("/etc/apt").glob("sources.list"), *Path("/etc/apt/sources.list.d").glob("debian.sources")]
        run("mmdebstrap", "--variant=minbase", f"--include={PACKAGES}", "bookworm", root, *mirrors)
        gather_wheels(CHECKOUT, root / "wheels")
        pip = ("chroot", root, "/opt/edged/venv/bin/pip", "-q", "--no-cache-dir")
        run("chroot", root, "/usr/bin/python3", "-m", "venv", "/opt/edged/venv")
        run(*pip, "--isolated", "install", "--no-index", "--find-links", "/wheels", "edged[dashboard]")
        run(*pip, "uninstall", "-y", "edged")
        shutil.rmtree(root / "wheels")
        shutil.copy(next(root.glob("boot/vmlinuz-*")), folder / "kernel")
        shutil.copy(next(root.glob("boot/initrd.img-*")), folder / "initrd")
        make_disk(Path(scratch, "root.img"), "6G", "-d", root)
        Path(scratch, "root.img").rename(folder / "root.img")


class Guest:
    """Takes commands through systemd's debug shell on the second serial port."""

    def __init__(self, qemu: "subprocess.Popen[bytes]") -> None:
        assert qemu.stdin and qemu.stdout
        self._input, self._output, self._unread = qemu.stdin, qemu.stdout, b""

    def attach(self) -> None:
        """Wait for the shell of a guest that is booting."""
        self._expect(rb"[#$] $")
        self._send("stty raw -echo; exec sh")
        self._expect(rb"\n.*[#$] $")
        self.root("systemctl is-system-running --wait", check=False)

    def root(self, script: str, *, check: bool = True) -> str:
        """Run it in bash, stopping at the first failure, and return what it printed."""
        encoded = base64.b64encode(script.encode()).decode()
        run_it = "bash -euo pipefail /run/script </dev/null >/run/printed 2>&1"
        self._send(f'echo {encoded} | base64 -d >/run/script; {run_it}; echo "<$?:$(base64 -w0 /run/printed)>"')
        answer = self._expect(rb"<(\d+):([\w+/=]*)>")
        printed = base64.b64decode(answer[2]).decode(errors="replace")
        if check and int(answer[1]):
            raise UserError(f"in the guest, {script!r} ended with {int(answer[1])}: {printed[-3000:]}")
        return printed

    def reboot(self) -> None:
        self._send("systemctl reboot; exec sleep infinity")  # a shell that ended now would be started again
        self._unread = b""
        self.attach()

    def _send(self, line: str) -> None:
        self._input.write(f"{line}\n".encode())
        self._input.flush()

    def _expect(self, pattern: bytes) -> re.Match[bytes]:
        while not (found := re.search(pattern, self._unread)):
            if not select.select([self._output], [], [], PATIENCE_SECONDS)[0]:
                raise UserError("the guest does not answer")
            if not (more := os.read(self._output.fileno(), 65536)):
                raise UserError("QEMU has ended")
            self._unread += more
        self._unread = self._unread[found.end() :]
        return found


@contextmanager
def booted(image: Path, *disks: Path) -> Iterator[Guest]:
    """No disk is changed. The guest's clock follows its instructions, so a busy host trips none of its timeouts."""
    drives = [f"file={disk},format=raw,if=virtio,snapshot=on" for disk in (image / "root.img", *disks)]
    kernel_line = "root=/dev/vda rw console=ttyS0 systemd.debug_shell=ttyS1 TERM=dumb mitigations=off"
    command = [
        *("qemu-system-x86_64", "-nodefaults", "-display", "none", "-nic", "none"),
        *("-accel", "tcg", "-icount", "shift=0", "-cpu", "Nehalem", "-smp", "1", "-m", "2G"),
        *("-kernel", f"{image}/kernel", "-initrd", f"{image}/initrd", "-append", kernel_line),
        *("-device", "virtio-rng-pci", "-serial", f"file:{image}/console.log", "-serial", "stdio"),
        *(word for drive in drives for word in ("-drive", drive)),
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qemu:
        try:
            guest = Guest(qemu)
            guest.attach()
            yield guest
        finally:
            qemu.kill()
