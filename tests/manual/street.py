"""The story that test_manual.py runs: three households and a coordinator, each on a machine of its own."""

import fcntl
import functools
import http.server
import os
import re
import socket
import struct
import sys
import threading
import time
import urllib.request
from pathlib import Path

from tests.manual.machine import Machine, blocks, run

NAMES = "ann", "bob", "cat"
STATUS = "sudo -u edged edged status --config /etc/edged/edged.toml"


def serve_site(folder):
    """A feed of synthetic videos stands in for the site."""
    folder.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    url, items = f"http://127.0.0.1:{server.server_port}", ""
    for number in range(30):
        (folder / f"{number}.mp4").write_bytes(bytes(1000))
        enclosure = f'<enclosure url="{url}/{number}.mp4" type="video/mp4" length="1000"/>'
        items += f"<item><guid>{number}</guid><title>Film {number}</title>{enclosure}</item>"
    (folder / "feed.xml").write_text(f'<rss version="2.0"><channel><title>Films</title>{items}</channel></rss>')
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"{url}/feed.xml"


def until(condition, machine):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, machine.journal()
        time.sleep(0.1)


def without_checks(steps):
    """`doctor` and `status` change nothing, so one household runs them for all."""
    return [(language, re.sub(r"(?m)^sudo -u edged edged (doctor|status) .*$", "", text)) for language, text in steps]


def main(folder):
    assert os.getpid() == 1, "this mounts and makes users: run it only in namespaces of its own"
    os.umask(0o022)
    with socket.socket() as handle:  # SIOCSIFFLAGS: a new network namespace has its loopback down
        fcntl.ioctl(handle, 0x8914, struct.pack("16sH22x", b"lo", 0x41))
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", folder)
    site = {"https://videos.example.org": serve_site(folder / "site")}
    hub = Machine(folder / "hub", site)
    homes = {
        name: Machine(folder / name, site | {"ann": name, ":8080": f":{8080 + number}", "20GB": "1MB"})
        for number, name in enumerate(NAMES)
    }
    ann = homes["ann"]
    make_card, *join = blocks("federation.md", "Join a cohort")
    for machine in hub, *homes.values():
        machine.follow(blocks("install.md", "Install"))
    ann.follow(blocks("install.md", "Configure and start"))
    for home in homes["bob"], homes["cat"]:  # they put off the start until they have joined
        home.follow(blocks("install.md", "Configure and start")[:1])
    for name, home in homes.items():
        home.follow([make_card])
        home.send(hub, f"{name}.card")

    hub.follow(blocks("coordinator.md", "Set up the broker"))
    enrolled = hub.follow(blocks("coordinator.md", "Enrol the households"))
    example = re.search(r"--fingerprint '(.*)'", join[0][1])[1]
    for name, home in homes.items():
        hub.send(home, "cohort.json", "broker.crt", f"{name}.password")
        home.words[example] = re.search(r"Cohort fingerprint: (.*) \(3 edges\)", enrolled)[1]
        home.follow(join if home is ann else without_checks(join))
    for home in homes.values():
        until(lambda home=home: "In cohort main" in home.journal(), home)
    hub.follow(blocks("coordinator.md", "Start the coordinator"))
    until(lambda: "done, 3 of 3 edges; refused so far: nothing" in hub.journal(), hub)
    until(
        lambda: "1 done, 0 void, 3 edges in the latest" in ann.shell(f"systemctl --inside edged-dashboard {STATUS}"),
        ann,
    )

    assert "run this command with sudo" in hub.shell("cp-coordinator enroll ann.card", check=False)
    assert "run this command with sudo" in ann.shell("edged init", check=False)
    check_the_dashboards_sandbox(ann)
    ann.shell("sudo systemctl reload edged")
    hub.shell("sudo systemctl reload cp-coordinator")
    with urllib.request.urlopen("http://127.0.0.1:8080/playlist.m3u") as playlist:
        assert playlist.read().count(b"#EXTINF") == 30

    ann.follow(without_checks(blocks("install.md", "Upgrade")))
    assert "history" not in ann.shell("sudo tar -tf /var/backups/edged.tar.gz")
    ann.follow(blocks("install.md", "Go back"))
    assert "1 done, 0 void" in ann.shell(STATUS)
    assert not ann.shell("sudo find /var/lib/edged ! -user edged")
    hub.shell("sudo systemctl is-active cp-coordinator")
    ann.follow(blocks("install.md", "Remove"))


def check_the_dashboards_sandbox(machine):
    for attempt in "cat /var/lib/edged/federation/key.json", "touch /var/lib/edged/ledger.db":
        machine.shell(f"sudo -u edged {attempt}")
        refusal = machine.shell(f"systemctl --inside edged-dashboard sudo -u edged {attempt}", check=False)
        assert re.search("Permission denied|Read-only file system", refusal), refusal


if __name__ == "__main__":
    main(Path(sys.argv[1]))
