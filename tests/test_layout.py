"""The rules of docs/architecture.md and of the glossary that a program can check."""

import ast
import functools
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from itertools import count
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("edged", "cp_coordinator", "dashboard")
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


@functools.cache
def modules():
    """Each module of the product, and the names that it imports, also inside functions."""
    imports = {}
    for path in (path for top in PACKAGES for path in (ROOT / top).rglob("*.py")):
        names = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                names.update(f"{node.module}.{alias.name}" for alias in node.names)
        imports[path.relative_to(ROOT)] = names
    return imports.items()


def place_of(name):
    """The folder of a module. Those of `edged` itself, and the one that assembles the core's parts, stand alone."""
    parts = name.split(".")
    while not ROOT.joinpath(*parts).is_dir():
        if parts[:-1] == ["edged"] or parts == ["edged", "core", "policies"]:
            break
        parts.pop()
    return parts


def test_imports_run_one_way_between_folders():
    """Inside `edged`, at each depth: among the folders in one folder and its own files taken together."""
    graph = defaultdict(set)
    for path, names in modules():
        here = place_of(".".join(path.with_suffix("").parts))
        for there in (place_of(name) for name in names if here[0] == name.partition(".")[0] == "edged"):
            if here != there:
                depth = next(n for n in count(1) if here[:n] != there[:n])
                graph["/".join(here[:depth])].add("/".join(there[:depth]))
    assert "edged/net" in graph["edged/sources"]
    assert "edged/sources" in graph["edged/sources/feeds"]
    TopologicalSorter(graph).prepare()  # its error names the cycle


def test_no_more_than_18_files_lie_side_by_side():
    files = Counter(str(path.parent) for path, _ in modules() if path.name != "__init__.py")
    assert files["edged/net"]
    # A module of `commands` is a subcommand, found by its name.
    assert {folder: n for folder, n in files.items() if n > 18 and folder != "edged/commands"} == {}


def test_one_module_speaks_http_to_providers():
    clients = r"aiohttp\.(?:Client(?:Session|Request)|request|\w*Connector)\b|aiohttp_socks|python_socks"
    others = r"urllib\.request|http\.client|requests|httpx|urllib3"
    speakers = {
        str(path)
        for path, names in modules()
        if re.search(clients, " ".join([*names, (ROOT / path).read_text("utf-8")]))
        or any(re.match(rf"(?:{others})\b", name) for name in names)
    }
    to_an_edge = {"edged/demo/player.py", "edged/demo/run.py", "edged/export/videos.py", "edged/replay/feed.py"}
    assert speakers - to_an_edge == {"edged/net/client.py"}
