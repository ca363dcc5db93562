"""Keys, from the command lines of both programs."""

import json
import stat
import subprocess
import sys

import pytest
from click.testing import CliRunner

from cp_coordinator.cli import cli as coordinator_cli
from edged.cli import cli as edged_cli
from edged.errors import UserError
from edged.federation.keys import MAX_EDGES
from edged.federation.trust import Trust
from tests.support.cohort import identity


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    coordinator("init")


def coordinator(*arguments):
    return CliRunner().invoke(coordinator_cli, [*arguments, "--state-dir", "boss"], catch_exceptions=False).output


def edge(name, *arguments):
    return CliRunner().invoke(edged_cli, [*arguments, "--state-dir", name], catch_exceptions=False).output


def enroll(*names):
    cards = [edge(name, "init", "--name", name).split()[1] for name in names]
    return coordinator("enroll", *cards, "--output", "cohort.json")


def pinned(tmp_path, name):
    return [card.name for card in Trust(tmp_path / name).load()[1].edges]


def test_three_commands_take_an_edge_into_a_cohort_and_each_shows_its_fingerprint(tmp_path):
    enroll("ann", "bob")
    shown = edge("cat", "init", "--name", "cat")
    (tmp_path / "cat.card").write_bytes(shown.replace("\n", "\r\n").encode("utf-16"))
    enrolled = coordinator("enroll", "cat.card", "--output", "cohort.json")
    joined = edge("cat", "join", "cohort.json", "--yes")
    fingerprint = shown.splitlines()[1].removeprefix("Fingerprint: ")
    assert all(f"{fingerprint}  cat" in output for output in (enrolled, joined, edge("cat", "peers")))
    assert coordinator("init").removeprefix("Fingerprint: ").strip() + "  coordinator  (new)" in joined
    assert pinned(tmp_path, "cat") == ["ann", "bob", "cat"]


def test_one_fingerprint_vouches_for_the_whole_cohort(tmp_path):
    line = enroll("ann", "bob", "cat").splitlines()[-2]
    fingerprint = line.removeprefix("Cohort fingerprint: ").removesuffix(" (3 edges)")
    file = json.loads((tmp_path / "cohort.json").read_text())
    ann, bob, _ = file["members"]
    invented, other_boss = str(identity("cat").card), str(identity("coordinator").card)
    for change in (
        {"members": [ann, bob, invented]},
        {"members": [ann, bob]},
        {"coordinator": other_boss},
        {"cohort": "x"},
    ):
        (tmp_path / "forged.json").write_text(json.dumps(file | change))
        with pytest.raises(UserError, match="another fingerprint"):
            edge("ann", "join", "forged.json", "--fingerprint", fingerprint, "--yes")
    assert not (tmp_path / "ann/federation/cohort.json").exists()
    assert line in edge("ann", "join", "cohort.json", "--fingerprint", fingerprint.upper().replace(" ", ":"))
    assert line in edge("ann", "peers", "--revoke", "bob")


def test_without_a_flag_the_commands_find_the_services_state_and_make_no_second_key(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_STATE_HOME", raising=False)
    monkeypatch.setattr("cp_coordinator.cli.SERVICE_STATE", tmp_path / "boss")
    monkeypatch.setattr("edged.commands._enrolment.SERVICE_CONFIG", tmp_path / "edged.toml")
    (tmp_path / "edged.toml").write_text('state_dir = "ann"')
    assert edge("ann", "init") == CliRunner().invoke(edged_cli, ["init"]).output
    assert coordinator("init") == CliRunner().invoke(coordinator_cli, ["init"]).output
    assert not (tmp_path / "home").exists()


def test_keys_are_private_and_never_replaced(tmp_path):
    first = edge("ann", "init")
    assert edge("ann", "init") == first
    with pytest.raises(UserError, match="already holds the key"):
        edge("ann", "init", "--name", "other")
    for path in "ann", "ann/federation/key.json", "boss", "boss/key.json":
        assert not (tmp_path / path).stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def test_new_and_changed_keys_are_pinned_only_with_consent(tmp_path):
    enroll("ann", "bob")
    with pytest.raises(UserError, match="nothing was pinned"):
        edge("ann", "join", "cohort.json")
    edge("ann", "join", "cohort.json", "--yes")
    assert "bob  (pinned)" in edge("ann", "join", "cohort.json")
    coordinator("revoke", "bob")
    coordinator("enroll", str(identity("bob").card), "--output", "cohort.json")
    with pytest.raises(UserError, match="nothing was pinned"):
        edge("ann", "join", "cohort.json")
    assert identity("bob").card not in Trust(tmp_path / "ann").load()[1].edges
    assert "bob  (changed)" in edge("ann", "join", "cohort.json", "--yes")


def test_a_peer_that_the_owner_revoked_stays_revoked_under_any_name(tmp_path):
    enroll("ann", "bob", "cat")
    edge("ann", "join", "cohort.json", "--yes")
    edge("ann", "peers", "--revoke", "bob")
    path = tmp_path / "cohort.json"
    path.write_text(path.read_text().replace(":bob:", ":robert:"))
    assert "robert  (revoked)" in edge("ann", "join", "cohort.json")
    assert pinned(tmp_path, "ann") == ["ann", "cat"]


def test_the_coordinators_revocation_reaches_the_pins_with_the_next_join(tmp_path):
    enroll("ann", "bob", "cat")
    edge("ann", "join", "cohort.json", "--yes")
    coordinator("revoke", "cat", "--output", "cohort.json")
    edge("ann", "join", "cohort.json")
    assert pinned(tmp_path, "ann") == ["ann", "bob"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file | {"members": [*file["members"], file["members"][1].replace("bob", "twin")]}, "two names"),
        (lambda file: file | {"members": [*file["members"], str(identity("bob").card)]}, "two keys"),
        (lambda file: file | {"members": file["members"][1:]}, "lacks this edge"),
        (lambda file: file | {"members": ["edged1:\x1b[2J:abc"]}, "is not a card"),
        (lambda file: file | {"cohort": "../#"}, "not a valid name"),
        (lambda file: file | {"format": 2}, "that this version can read"),
        (lambda file: file | {"padding": " " * 2**20}, "limit of 1 MiB"),
        (lambda file: [], "not a cohort file"),
    ],
)
def test_a_bad_cohort_file_is_refused_with_its_cause(tmp_path, spoil, cause):
    enroll("ann", "bob")
    path = tmp_path / "cohort.json"
    path.write_text(json.dumps(spoil(json.loads(path.read_text()))))
    with pytest.raises(UserError, match=cause) as refusal:
        edge("ann", "join", "cohort.json", "--yes")
    assert str(refusal.value).isprintable()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["enroll", "edged1:ann:short"], "is not a card"),
        (["enroll", "missing.card"], "No such file"),
        (["enroll", str(identity("coordinator").card)], "two keys under one name"),
        (["enroll", *(str(identity(f"e{n}").card) for n in range(MAX_EDGES + 1))], "start another cohort"),
        (["enroll", str(identity("ann").card), "--cohort", "a/b"], "not a valid name"),
        (["revoke", "ann"], "no cohort main"),
    ],
)
def test_the_coordinator_refuses_bad_enrolments(arguments, cause):
    with pytest.raises(UserError, match=cause):
        coordinator(*arguments)


def test_the_coordinator_carries_nothing_of_the_edges_store_playback_or_daemon():
    script = "import sys, cp_coordinator.cli; print(*{m.split('.')[1] for m in sys.modules if m.startswith('edged.')})"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    small = {"atomic", "damage", "errors", "notify", "state_files", "units"}
    assert set(loaded) == {"core", "federation", "net", "sources", "parsing", *small}
