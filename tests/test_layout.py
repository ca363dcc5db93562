"""The rules of docs/architecture.md and of the glossary that a program can check."""

import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
IMPORT = r"(?m)^ *(?:from (?=[\w.]+ import )|import )([\w.]+)"


def found(pattern, *folders):
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    return Counter(name for path in paths for name in re.findall(pattern, path.read_text("utf-8")))


def test_no_two_classes_share_a_name():
    names = found(r"(?m)^class (\w+)", "edged", "cp_coordinator", "dashboard", "benchmarks", "tests/rigs")
    assert names["EdgeCore"] == 1
    assert [name for name, count in names.items() if count > 1] == []


def test_the_core_reaches_no_disk_network_or_clock():
    used = set(found(IMPORT, "edged/core"))
    assert {name for name in used if name.startswith("edged") and not name.startswith("edged.core")} == {"edged.errors"}
    assert not used & {"asyncio", "aiohttp", "datetime", "pathlib", "random", "socket", "sqlite3", "time"}


def test_tests_import_nothing_from_the_benchmarks():
    assert {name.partition(".")[0] for name in found(IMPORT, "tests")} & {"benchmarks", "edged"} == {"edged"}
