"""A story that test_manual.py runs: three households and a coordinator, each on a machine of its own."""

import re
import sys
import time
import urllib.request
from pathlib import Path

from tests.manual.machine import Machine, blocks, prepare_namespaces

NAMES = "ann", "bob", "cat"
STATUS = "sudo edged status"


def until(condition, machine):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, machine.journal()
        time.sleep(0.1)


def without_checks(steps):
    """`doctor` and `status` change nothing, so one household runs them for all."""
    return [
        (language, re.sub(r"(?m)^sudo (-u edged )?edged (doctor|status) .*$", "", text)) for language, text in steps
    ]


def main(folder):
    site = prepare_namespaces(folder)
    hub = Machine(folder / "hub", site)
    homes = {name: Machine(folder / name, site | {"ann": name}) for name in NAMES}
    for number, name in enumerate(NAMES[1:], 1):  # all share one network
        homes[name].words["edged install"] = f"edged install --listen 127.0.0.1:{8080 + number}"
    ann = homes["ann"]
    make_card, *join = blocks("federation.md", "Join a cohort")
    hub.follow(blocks("coordinator.md", "Install"))
    for home in homes.values():
        home.follow(blocks("first-film.md", "2. Install edged"))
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

    ann.follow(blocks("install.md", "Upgrade"))
    assert "1 done, 0 void" in ann.shell(STATUS)
    assert not ann.shell("sudo find /var/lib/edged ! -user edged")
    hub.shell("sudo /opt/edged/venv/bin/edged uninstall; sudo systemctl is-active cp-coordinator")


def check_the_dashboards_sandbox(machine):
    for attempt in "cat /var/lib/edged/federation/key.json", "touch /var/lib/edged/ledger.db":
        machine.shell(f"sudo -u edged {attempt}")
        refusal = machine.shell(f"systemctl --inside edged-dashboard sudo -u edged {attempt}", check=False)
        assert re.search("Permission denied|Read-only file system", refusal), refusal


if __name__ == "__main__":
    main(Path(sys.argv[1]))
