"""Follows the manual under a real systemd: installing, an upgrade from version 0.1.0, a second disk and removal.

It needs root, an x86-64 Debian with qemu-system-x86 and mmdebstrap, and a clone with its history. The guest has no
network, so its site, apt and git are mocks, and pip reads a folder of wheels.
"""

import json
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from itertools import chain
from pathlib import Path
from typing import Any

import click

from benchmarks.install_guest import CHECKOUT, Guest, booted, build_image, gather_wheels, make_disk, run
from edged.errors import UserError, run_command

BY_HAND = "95e1830"  # the last commit of version 0.1.0, whose manual set the service up step by step
SITE = "http://127.0.0.1:9000"
EDGE = "http://127.0.0.1:8080"
CONFIG = "/etc/edged/edged.toml"
SECOND = "/mnt/usb/edged"
START_SITE = "systemd-run --unit site python3 -m http.server --bind 127.0.0.1 --directory /payload/site 9000"
PREPARE = f"""
mkdir /payload
printf '%s\\n' '/dev/vdb /payload ext4 ro 0 0' >/etc/fstab
mount /payload
echo "127.0.0.1 localhost $(hostname)" >/etc/hosts
printf '%s\\n' '[global]' 'no-index = true' 'find-links = /payload/wheels' >/etc/pip.conf
printf '%s\\n' '#!/bin/sh' >/usr/local/bin/apt
printf '%s\\n' '#!/bin/sh -e' '[ $1 != pull ] || {{ rm -r ./*; cp -r /payload/new/. .; }}' >/usr/local/bin/git
chmod 755 /usr/local/bin/*
useradd --create-home --shell /bin/bash pi
echo 'pi ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/pi
{START_SITE}
"""


class Householder:
    """The owner of the guest, with the manuals of both versions."""

    def __init__(self, guest: Guest, payload: Path) -> None:
        self.guest, self._payload = guest, payload

    def type(self, script: str, *, check: bool = True) -> str:
        for example in ("https://a-peertube.example", "https://videos.example.org"):
            script = script.replace(example, f"{SITE}/feed.xml")
        return self.guest.root(f"su - pi -c {shlex.quote(f'set -e; {script}')}", check=check)

    def recipe(self, page: str, heading: str, version: str = "new") -> str:
        """The first block of commands under a heading."""
        text = (self._payload / version / "docs" / page).read_text().split(f"# {heading}\n")[1]
        return text.split("```sh\n")[1].split("```")[0]

    def status(self, command: str = "sudo edged status") -> Any:
        return json.loads(self.type(f"{command} --json"))

    def play(self) -> None:
        """The first video, whole."""
        self.type(f"until curl -fs {EDGE}/playlist.m3u | grep -m1 ^http >first; do sleep 1; done")
        self.type("curl -fsS $(cat first) | cmp - /payload/site/0.mp4; sleep 6")  # the log is written every 5 s

    def unit(self, name: str, fact: str) -> str:
        return self.guest.root(f"systemctl show --value --property {fact} {name}").strip()

    def runs(self) -> bool:
        states = {self.unit(name, "ActiveState") for name in ("edged", "edged-dashboard")}
        return states == {"active"} and self.type(f"curl -s {EDGE}/healthz", check=False) == "ok\n"


def require(holds: object, claim: str) -> None:
    if not holds:
        raise UserError(f"not so: {claim}")
    print(f"ok  {claim}", flush=True)


def install_afresh(pi: Householder) -> None:
    pi.type("cp -r /payload/new edged")
    printed = pi.type(pi.recipe("household/first-film.md", "2. Install edged"))
    require(pi.runs() and "Library:   http://" in printed, "the first film's commands leave both units running")
    pi.play()
    require(pi.status()["total"]["requests"] == 1, "a film plays, and plain edged status finds the service")
    require("Serving" in pi.guest.root("journalctl --identifier edged"), "the journal calls the daemon edged")
    pi.type("sudo edged forget")
    require(pi.status()["total"]["requests"] == 0, "plain edged forget erases the service's history")


def mistype_the_config(pi: Householder) -> None:
    pi.type(f"sudo sed -i '1i cache_sise = 1' {CONFIG}; sudo systemctl restart edged edged-dashboard || sleep 20")
    ends = {(pi.unit(name, "ActiveState"), pi.unit(name, "NRestarts")) for name in ("edged", "edged-dashboard")}
    require(ends == {("failed", "0")}, "a typo in the config stops both units, with no restart")
    require("did you mean cache_size" in pi.type("sudo edged doctor", check=False), "the doctor names the typo")
    pi.type(pi.recipe("household/install.md", "Remove") + "sudo rm -r /etc/edged /var/lib/edged")


def take_over_a_trial(pi: Householder) -> None:
    """From a wheel, in an environment that the units cannot see."""
    pi.type("sudo mv /opt/edged/venv venv; sudo chown -R pi: venv")
    pi.type("venv/bin/python -m pip install -q --force-reinstall --no-deps /payload/edged-*.whl")
    pi.type("venv/bin/edged serve --source https://a-peertube.example >log 2>&1 & echo $! >pid")
    pi.play()
    pi.type("kill $(cat pid); flock .local/state/edged/lock true; sudo venv/bin/edged install; rm -r venv")
    require(pi.runs() and pi.status()["total"]["requests"] == 1, "from a wheel in a home, it takes over a trial")
    pi.type("sudo edged uninstall; sudo rm -r /etc/edged /var/lib/edged edged")


def upgrade_from_steps_by_hand(pi: Householder) -> None:
    pi.type("cp -r /payload/old edged")
    pi.type(pi.recipe("household/install.md", "Install", "old"))
    pi.type(f"""sudo sed -i '1i source = ["https://videos.example.org"]' {CONFIG}""")
    pi.type("sudo systemctl enable --now edged edged-dashboard")
    pi.play()
    pi.type("sudo edged init")
    checksums = f"sudo sha256sum {CONFIG} /var/lib/edged/federation/key.json"
    files = pi.type(checksums)
    before = pi.status(f"sudo -u edged edged status --config {CONFIG}")
    require("0.1.0" in pi.type("edged --version") and before["cache_titles"], "version 0.1.0 runs, set up by hand")
    printed = pi.type(pi.recipe("household/install.md", "Upgrade"))
    require(pi.runs() and "0.1.0" not in pi.type("edged --version"), "the upgrade leaves the new version running")
    kept = pi.type(checksums), pi.status()["cache_titles"]
    require(kept == (files, before["cache_titles"]), "it keeps the key, the config and the cache")
    require("log.db goes from format 1" in printed, "it saves the database whose format changes")
    go_back(pi)


def go_back(pi: Householder) -> None:
    pi.type("rm -r edged; cp -r /payload/old edged")
    pi.type(pi.recipe("reference/operating.md", "Formats and going back"))
    require(pi.runs() and "0.1.0" in pi.type("edged --version"), "version 0.1.0 runs again on the saved databases")
    pi.type(pi.recipe("household/install.md", "Upgrade"))


def add_a_second_disk(pi: Householder) -> None:
    pi.type("echo 'LABEL=videos /mnt/usb ext4 nofail 0 2' | sudo tee -a /etc/fstab; sudo mount --mkdir /mnt/usb")
    pi.type(pi.recipe("household/install.md", "A second disk"))
    pi.guest.reboot()
    pi.guest.root(START_SITE)
    pi.play()
    require(pi.runs() and pi.status()["total"]["hits"] == 1, "on a second disk, after a reboot, the film is a hit")
    require(not pi.type("sudo find /var/lib/edged -type f"), "nothing is left on the first disk")
    inside = f"nsenter --mount --target {pi.unit('edged-dashboard', 'MainPID')} setpriv --reuid edged"
    refusals = pi.guest.root(f"{inside} cat {SECOND}/federation/key.json || {inside} touch {SECOND}/x", check=False)
    require(re.search("(?s)denied.*Read-only", refusals), "the dashboard can neither read the key nor write there")


def mount_roots_disk_for_the_videos(pi: Householder) -> None:
    pi.type(f"sudo mount -t tmpfs -o mode=755 tmpfs {SECOND}/media; sudo systemctl restart edged")
    said = pi.type(f"curl -s {EDGE}/healthz; sudo edged status; sudo edged doctor", check=False)
    require(
        re.search("(?s)cannot be stored.*nothing is cached.*FAIL  disk", said), "root's mount at media/ is reported"
    )
    pi.type("sudo edged install")
    pi.play()
    require(pi.runs() and pi.type(f"sudo find {SECOND}/media -name '*.data'"), "installing again mends it")


def remove(pi: Householder) -> None:
    pi.type(pi.recipe("household/install.md", "Remove"))
    left = pi.guest.root("find /etc/systemd /usr/local/bin -name '*edged*'; ss -Hltn 'sport != 9000'")
    require(not left, "removal leaves no unit, link or open port")
    pi.type("sudo /opt/edged/venv/bin/edged install")
    require(pi.runs() and pi.status()["total"]["requests"] == 3, "it kept the data: a new install has the history")


def pack_payload(folder: Path) -> None:
    """Both versions' sources, their wheels, and a feed of synthetic videos."""
    (folder / "old").mkdir(parents=True)
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", BY_HAND], check=True, capture_output=True).stdout
    subprocess.run(["tar", "-xC", folder / "old"], input=archive, check=True)
    shutil.copytree(CHECKOUT, folder / "new", ignore=shutil.ignore_patterns(".venv", ".git", ".*_cache", "__pycache__"))
    gather_wheels(folder / "new", folder / "wheels")
    shutil.move(next(folder.glob("wheels/edged-*.whl")), folder)
    (folder / "site").mkdir()
    items = ""
    for number in range(30):
        (folder / "site" / f"{number}.mp4").write_bytes(bytes(1000))
        enclosure = f'<enclosure url="{SITE}/{number}.mp4" type="video/mp4" length="1000"/>'
        items += f"<item><guid>{number}</guid><title>Film {number}</title>{enclosure}</item>"
    (folder / "site/feed.xml").write_text(f'<rss version="2.0"><channel><title>Films</title>{items}</channel></rss>')
    run("chmod", "-R", "a+rX", folder)


STORIES = {
    "fresh": (install_afresh, mistype_the_config, take_over_a_trial),
    "upgrade": (upgrade_from_steps_by_hand, add_a_second_disk, mount_roots_disk_for_the_videos, remove),
}


@click.command(help=__doc__)
@click.option("--image", type=click.Path(path_type=Path), metavar="DIR", help="Keep the guest here, for the next run.")
@click.option("--only", type=click.Choice(list(STORIES)), help="Run one of the two stories.")
def main(image: Path | None, only: str | None) -> None:
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        image = image or scratch / "image"
        if not (image / "root.img").exists():
            build_image(image)
        pack_payload(scratch / "payload")
        make_disk(scratch / "payload.img", "1G", "-d", scratch / "payload")
        make_disk(scratch / "second.img", "1G", "-L", "videos")
        with booted(image, scratch / "payload.img", scratch / "second.img") as guest:
            guest.root(PREPARE)
            print(guest.root("systemctl --version").splitlines()[0], flush=True)
            for chapter in STORIES[only] if only else chain(*STORIES.values()):
                chapter(Householder(guest, scratch / "payload"))
    print(f"All held, in {(time.monotonic() - began) / 60:.0f} minutes")


if __name__ == "__main__":
    run_command(main, "benchmarks.install")
