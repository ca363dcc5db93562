"""Forming a circle, and what the owner is shown of it."""

import re
import subprocess
import sys

import msgspec
import pytest

from dashboard.protection import judge
from edged.circle.ballots import Tally
from edged.circle.membership import pinned_circle
from edged.circle.minutes import Motion
from edged.circle.minutes_file import MinutesFile
from edged.circle.wishes import Verb, Wish
from edged.cli import cli
from edged.config import load_config
from edged.daemon.status import summarise
from edged.doctor.circle import check_circle
from edged.errors import UserError
from edged.federation.link import Broker, connect
from edged.state_files import MINUTES_FILE
from edged.store import forget
from tests.circle.simulation import World
from tests.rigs.circles import form_circle
from tests.support.mqtt import overhearing, until

NAMES = "ann", "bob", "cat"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    def run(name, *arguments):
        cli.main([*arguments, "--state-dir", name], standalone_mode=False)
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    for name in NAMES:
        (tmp_path / f"{name}.card").write_text(run(name, "init", "--name", name))
    return run


def test_the_same_cards_give_the_same_fingerprint_in_any_order_and_any_wrapping(run, tmp_path):
    printed = run("ann", "circle", "ann.card", "bob.card", "cat.card", "--yes")
    fingerprint = re.search(r"Circle fingerprint: (.*) \(3 edges\)", printed)[1]
    cards = [re.search(r"edged1:\S+", (tmp_path / f"{name}.card").read_text())[0] for name in NAMES]
    (tmp_path / "chat.txt").write_text("".join(f'Here is mine: "{card}".\r\n' for card in cards[::-1]), "utf-16")
    run("bob", "circle", "chat.txt", "bob.card", "--fingerprint", fingerprint.upper().replace(" ", ":"))
    assert pinned_circle(tmp_path / "ann").digest == pinned_circle(tmp_path / "bob").digest


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["bob.card", "cat.card", "--yes"], "own card is not among"),
        (["ann.card", "ann.card", "--yes"], "2 to 12 different cards, not 1"),
        (["ann.card", "bob.card", "other-bob.card", "--yes"], "two different cards have the name bob"),
        (["ann.card", "bob.card", "twin.card", "--yes"], "one key comes under two names"),
        (["ann.card", "cut.card", "--yes"], r"cut\.card: .* is not a card"),
        (["ann.card", "bob/federation/key.json", "--yes"], "holds no card"),
        (["ann.card", "bob.card", "--yes", "--fingerprint", "00"], "another fingerprint"),
        (["ann.card", "bob.card"], "nothing was pinned: add --fingerprint"),
    ],
)
def test_a_mistake_pins_nothing(run, tmp_path, arguments, words):
    card = (tmp_path / "bob.card").read_text()
    (tmp_path / "other-bob.card").write_text(run("other", "init", "--name", "bob"))
    (tmp_path / "twin.card").write_text(card.replace(":bob:", ":twin:"))
    (tmp_path / "cut.card").write_text(card[:40])
    with pytest.raises(UserError, match=words):
        run("ann", "circle", *arguments)
    assert pinned_circle(tmp_path / "ann") is None


async def test_the_minutes_outlast_a_restart_but_not_damage(tmp_path, caplog):
    stored, world = MinutesFile(tmp_path), World().run(1)
    world.edges[1].agreement.minutes, world.edges[1].vote = stored.minutes, Tally(willing=True)
    world.edges[0].play()
    world.run(0.5)
    await stored.save()
    assert MinutesFile(tmp_path).minutes.is_in_doubt(b"the film")
    stored.minutes.add_grant(Motion(Wish(Verb.START, b"short"), b"1234"), 0)
    for damaged in b"\xc1", msgspec.msgpack.encode(stored.minutes):
        (tmp_path / MINUTES_FILE).write_bytes(damaged)
        assert MinutesFile(tmp_path).minutes.doubts == []
    assert caplog.text.count("is damaged") == 2


async def test_the_owner_is_shown_who_is_there_how_many_joined_in_and_what_was_refused(homes):
    await homes.build(4)
    for edge in homes[:3]:
        edge.add("clip", 500)
    homes[3].add("other", 500)
    async with overhearing(homes.broker.url) as heard, connect(Broker(homes.broker.url), "stranger") as link:
        await homes.start()
        await homes.until_present()
        hello = await until(lambda: next((packet for packet in heard if packet.topic.endswith("/1")), None))
        for payload in bytes(100_000), hello.payload[:-1] + bytes([hello.payload[-1] ^ 1]):
            await link.send_once(hello.topic, payload)
        edge = homes[0]
        await edge.get("/v/clip")
        await until(lambda: {"forged", "oversized"} <= set(edge.live.health.circle.refusals))
    await edge.live.save(fully=True)
    verdict = judge(summarise(edge.state), edge.live.health, "")
    assert (verdict.tone, verdict.headline) == ("good", "One of 3")  # although four are present
    assert "better if it knows your homes' tastes" in verdict.detail
    config = load_config(state_dir=edge.state, circle={"broker": homes.broker.url})
    assert [finding.grade async for finding in check_circle(config, edge.live.health)] == ["ok"] * 3

    for other in homes[2:]:
        await other.stop()
    await homes.until_present(*homes[:2])
    await edge.live.save(fully=True)
    summary = summarise(edge.state)
    assert "The circle is short" in judge(summary, edge.live.health, "").detail
    assert any("only 2 of 4 edges are present" in warning for warning in summary.warnings)
    assert "home-02, home-03" in next(finding.fix for finding in summary.findings if finding.key == "circle.short")

    await edge.stop()
    assert (edge.state / MINUTES_FILE).exists()
    forget.forget(edge.state, keep_cache=True)
    assert not (edge.state / MINUTES_FILE).exists()


async def test_a_new_set_of_cards_needs_no_restart(homes):
    await homes.build(4)
    homes.add("clip", 500)
    form_circle([edge.state for edge in homes[:3]])
    await homes.start()
    await homes.until_present(*homes[:3])
    await homes[0].get("/v/clip")
    form_circle([edge.state for edge in homes])
    await homes.until_present()
    await homes.until_cached("clip")  # the newcomer catches up


def test_an_edge_alone_loads_nothing_of_the_circle(tmp_path):
    script = f"""
import asyncio, sys
import edged.daemon.service
from edged.config import load_config
from edged.live.edge import open_edge

async def main(config):
    async with open_edge(config, []) as edge, edged.daemon.service.serving(edge, config):
        print(sorted(name for name in sys.modules if name.startswith(("edged.circle", "aiomqtt", "cryptography"))))

asyncio.run(main(load_config(state_dir={str(tmp_path)!r}, listen="127.0.0.1:0")))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
