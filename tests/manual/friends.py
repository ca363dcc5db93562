"""A story that test_manual.py runs: five friends form a circle, each on a machine of their own."""

import json
import re
import sys
import urllib.request
from pathlib import Path

from tests.manual.machine import Machine, blocks, prepare_namespaces
from tests.manual.street import until, without_checks

NAMES = "ann", "bob", "cat", "dan", "eve"


def main(folder):
    site = prepare_namespaces(folder)
    homes = {name: Machine(folder / name, site | {"--name ann > ann": f"--name {name} > {name}"}) for name in NAMES}
    ann = homes["ann"]
    for number, home in enumerate(homes.values()):  # all share one network
        home.words["edged install"] = f"edged install --listen 127.0.0.1:{8080 + number}"
        home.follow(blocks("first-film.md", "2. Install edged"))
    ann.follow(blocks("circle.md", "1. Choose a broker"))
    for name, home in homes.items():
        home.follow(blocks("circle.md", "2. Swap cards"))
        for friend in set(homes.values()) - {home}:
            home.send(friend, f"{name}.card", *["circle-password"] * (home is ann))

    (_, ask), (_, compare) = blocks("circle.md", "3. Compare one fingerprint")
    asked = ann.shell(ask, check=False)
    assert "nothing was pinned" in asked  # there is no terminal to answer in
    example = re.search(r"--fingerprint '(.*)'", compare)[1]
    for home in homes.values():
        home.words[example] = re.search(r"Circle fingerprint: (.*) \(5 edges\)", asked)[1]
        home.shell(compare)
        steps = blocks("circle.md", "4. Name the broker")
        home.follow(steps if home is ann else without_checks(steps))
    for home in homes.values():
        until(lambda home=home: "5 of 5 edges are present" in home.journal(), home)

    with urllib.request.urlopen("http://127.0.0.1:8082/playlist.m3u") as playlist:
        film = playlist.read().decode().split()[-1]
    with urllib.request.urlopen(film) as played:
        assert len(played.read()) == 1000
    until(lambda: json.loads(ann.shell("sudo edged status --json"))["circle"]["latest_joined"] == [5], ann)
    assert "edges that joined in the latest: 5" in ann.follow(blocks("circle.md", "5. Watch"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
