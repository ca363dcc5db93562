import csv
import json
from itertools import groupby

import pytest

from edged.cli import cli
from edged.errors import UserError

HOMES = 7


@pytest.fixture
def run(tmp_path, capsys):
    """Each home watches a video of its own channel, and then the next home's."""
    views = [(home, (home + turn) % HOMES) for turn in (0, 1) for home in range(HOMES)] + [(0, HOMES)]
    rows = (f"{1_700_000_000 + 60 * n},v{video},u,e{home}\n" for n, (home, video) in enumerate(views))
    (tmp_path / "trace.csv").write_text("time,video,user,edge\n" + "".join(rows))
    (tmp_path / "catalog.csv").write_text("id,channel\n" + "".join(f"v{n},c{n % HOMES}\n" for n in range(HOMES + 1)))

    def run(command, *flags):
        usual = [tmp_path / "trace.csv", "--catalog", tmp_path / "catalog.csv", "--cache", 20, "--warm-up", 0, "--json"]
        cli.main([command, *map(str, [*usual, "--fetch-ahead", "none", *flags])], standalone_mode=False)
        return json.loads(capsys.readouterr().out)

    return run


def test_every_edge_of_a_circle_fetches_each_miss_and_has_it_afterwards(run, tmp_path):
    figures = run("replay", "--circle", 4, "--provider-log", tmp_path / "log")
    assert (figures["edges"], figures["circles"], figures["hits"], figures["bare_misses"]) == (7, [4, 3], 5, 0)
    assert figures["fetches_per_request"] == pytest.approx((6 * 4 + 4 * 3) / 15)
    with (tmp_path / "log" / "fetches.csv").open() as file:
        batches = [list(rows) for _, rows in groupby(csv.DictReader(file), lambda row: row["batch"])]
    assert [(row["edge"], row["video"], row["real"]) for row in batches[5]] == [
        ("e4", "v5", "0"),
        ("e5", "v5", "1"),
        ("e6", "v5", "0"),
    ]


def test_the_audit_guesses_the_home_and_shows_what_outside_knowledge_would_add(run):
    report = run("audit", "--circle", 5)
    assert (report["batches"], report["chance"]) == (8, pytest.approx(1 / 7))  # two were left over
    assert report["scores"][0]["rate"] == pytest.approx(1 / 7)
    assert report["told_each_homes_past"] == pytest.approx((1 / 7 + 1 / 2) / 8)


@pytest.mark.parametrize(
    ("flags", "words"), [(["--circle", 8], "at least 8 edges"), (["--circle", 3, "--state-dir", "x"], "no --to or")]
)
def test_what_cannot_be_done_is_refused(run, flags, words):
    with pytest.raises(UserError, match=words):
        run("replay", *flags)
