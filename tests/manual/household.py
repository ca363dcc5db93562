"""A story that test_manual.py runs: one household tries edged, installs it, adds a disk, errs, and removes it."""

import re
import socket
import sqlite3
import sys
import urllib.error
import urllib.request
from contextlib import closing
from pathlib import Path

from sqlite_utils import Database

from edged.store.schema import INDEX
from tests.manual.machine import OWNER, Machine, blocks, prepare_namespaces, run

EDGE = "http://127.0.0.1:8080"
EDGED = "/opt/edged/venv/bin/edged"
CONFIG = "/etc/edged/edged.toml"
STATE = "/mnt/usb/edged"


def get(url):
    try:
        with urllib.request.urlopen(url) as answer:
            return answer.read()
    except urllib.error.HTTPError as refusal:
        return refusal.read()


def try_by_hand(pi):
    """Leaves a state with a key and one view."""
    (pi.home / "trial.toml").write_text("# Mine\n[privacy]\nprefetch = 3\n")
    pi.shell(f"{EDGED} init --name first")
    pi.shell(f"{EDGED} serve --config trial.toml --source https://a-peertube.example >log 2>&1 & echo $! >pid")
    pi.shell("until grep -q 'has 30 videos' log; do kill -0 $(cat pid); sleep 0.1; done")
    assert get(get(f"{EDGE}/playlist.m3u").split()[-1].decode()) == bytes(1000)
    assert "stop it, and the service will take over" in pi.shell(f"sudo {EDGED} install", check=False)
    pi.shell("kill $(cat pid); flock .local/state/edged/lock true")


def install_over_the_trial(pi):
    files = "sudo find /etc /var/lib /usr/local/bin /home -printf '%p %u %T@\\n'"
    before = pi.shell(files)
    assert f"Move the state in /home/{OWNER}" in pi.shell(f"sudo {EDGED} install --dry-run")
    assert "run it with sudo" in pi.shell(f"{EDGED} install", check=False)
    assert pi.shell(files) == before
    with socket.create_server(("127.0.0.1", 8080)):
        assert "edged.service did not start" in pi.shell(f"sudo {EDGED} install", check=False)
    printed = pi.shell(f"sudo {EDGED} install")
    assert "Start edged-dashboard.service" in printed
    assert "30 videos, synced" in printed
    assert printed.splitlines()[-1].startswith("Library:   http://")
    assert "# Mine\n" in pi.read(CONFIG)
    assert "prefetch = 3" in pi.read(CONFIG)
    assert "first" in pi.shell("sudo edged init")
    assert not (pi.home / ".local/state/edged").exists()
    assert "run this command with sudo" in pi.shell("edged status", check=False)


def add_a_disk(pi):
    (pi.root / "mnt/usb").mkdir()
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", pi.root / "mnt/usb")
    pi.follow(blocks("install.md", "A second disk")[-1:])
    assert "Views       1," in pi.shell("sudo edged status")
    assert not (pi.root / "var/lib/edged/index.db").exists()
    assert any((pi.root / "mnt/usb/edged/media").glob("*.data"))
    assert not pi.shell(f"sudo find {STATE} ! -user edged")


def mount_a_disk_that_is_roots(pi):
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", pi.root / "mnt/usb/edged/media")
    pi.shell("sudo systemctl restart edged")
    assert get(f"{EDGE}/healthz") == b"videos cannot be stored\n"
    assert "For a service, sudo edged install mends their owner" in pi.shell("sudo edged status")
    examined = pi.shell("sudo edged doctor", check=False)
    assert re.search(f"FAIL  disk .*no video can be stored in {STATE}/media", examined)


def upgrade_from_an_older_format(pi):
    """It also gives the service the disk that was root's."""
    pi.shell("sudo systemctl stop edged")
    for file in (pi.root / "mnt/usb/edged").glob("index.db*"):
        file.unlink()
    with closing(sqlite3.connect(pi.root / "mnt/usb/edged/index.db")) as index:
        INDEX.migrations.apply(Database(index), stop_before="2")
    settings = pi.read(CONFIG)
    assert "index.db goes from format 1 to" in pi.follow(blocks("install.md", "Upgrade"))
    assert get(f"{EDGE}/healthz") == b"ok\n"
    assert pi.read(CONFIG) == settings
    backup = pi.root / "mnt/usb/edged/before-upgrade/index.db"
    with closing(sqlite3.connect(backup)) as index:
        assert len(INDEX.migrations.applied(Database(index))) == 1
    pi.shell("sudo edged forget")
    assert not backup.exists()


def change_the_folder_by_hand(pi):
    config = pi.root / CONFIG.lstrip("/")
    settings = config.read_text()
    config.write_text(settings.replace(STATE, "/mnt/other"))
    assert f"but the units keep videos in {STATE}" in pi.shell("sudo edged doctor", check=False)
    pi.shell("sudo systemctl restart edged", check=False)
    assert "run sudo edged install, which moves the state" in pi.journal()
    config.write_text(settings)


def remove(pi):
    key = pi.read(f"{STATE}/federation/key.json")
    assert STATE in pi.follow(blocks("install.md", "Remove")[:1])
    assert not pi.shell("find /etc/systemd/system /usr/local/bin -name '*edged*' -o -name 'cp-coordinator*'")
    assert pi.read(f"{STATE}/federation/key.json") == key
    assert STATE in pi.read(CONFIG)


def main(folder):
    pi = Machine(folder / "pi", prepare_namespaces(folder))
    ((_, commands),) = blocks("first-film.md", "2. Install edged")
    pi.shell(commands.strip().rpartition("\n")[0])  # all but `edged install`
    try_by_hand(pi)
    install_over_the_trial(pi)
    add_a_disk(pi)
    mount_a_disk_that_is_roots(pi)
    upgrade_from_an_older_format(pi)
    change_the_folder_by_hand(pi)
    remove(pi)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
