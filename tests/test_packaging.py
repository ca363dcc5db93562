"""The wheel, built and installed outside the checkout. Dependencies come from this environment: no network."""

import asyncio
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import urllib.request
import zipfile
from contextlib import ExitStack, contextmanager
from importlib import metadata
from importlib.util import cache_from_source
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.rigs.brokers import Mosquitto
from tests.rigs.peertube import MockSite
from tests.rigs.sites import site_videos
from tests.support.system import need

CHECKOUT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
PACKAGES = ["edged", "cp_coordinator", "dashboard"]
FREE_PORT = ("--listen", "127.0.0.1:0")
OUTSIDE = {"cwd": "/", "env": {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}}


def run(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **OUTSIDE)


def succeed(*command):
    result = run(*command)
    assert result.returncode == 0, result.stderr
    return result.stdout


def needed_by(distribution, extras, found):
    """Add to `found` the installed distributions that pip would install for `distribution[extras]`."""
    for requirement in map(Requirement, distribution.requires or []):
        if requirement.marker and not any(requirement.marker.evaluate({"extra": extra}) for extra in ["", *extras]):
            continue
        name = canonicalize_name(requirement.name)
        if name == "edged":
            needed_by(distribution, requirement.extras, found)
        elif name not in found or requirement.extras:
            found[name] = metadata.distribution(name)
            needed_by(found[name], requirement.extras, found)
    return found


def install(wheel, folder, *extras):
    """A virtual environment with the wheel and only the dependencies that it declares. Returns its bin folder."""
    succeed(sys.executable, "-m", "venv", "--without-pip", folder)
    succeed(*PIP, "--python", folder / "bin/python", "install", "--no-compile", *OFFLINE, wheel)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    lend_bytecode(packages)
    (edged,) = metadata.distributions(name="edged", path=[str(packages)])
    for dependency in needed_by(edged, extras, {}).values():
        for top in {file.parts[0] for file in dependency.files} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(dependency.locate_file(top))
    return folder / "bin"


def lend_bytecode(packages):
    """Or each program would compile edged again. Python takes bytecode for a source of the same size and time."""
    for installed in packages.rglob("*.py"):
        original = CHECKOUT / installed.relative_to(packages)
        bytecode = Path(cache_from_source(original))
        if bytecode.exists() and original.read_bytes() == installed.read_bytes():
            shutil.copystat(original, installed)
            (installed.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(bytecode, installed.parent / "__pycache__")


def build_wheel(source, folder):
    succeed(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, source)
    return next(folder.glob("edged-*.whl"))


def packaged(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@contextmanager
def service(words, *command):
    """Start a service, and yield what it prints up to the first line that has `words`. It must stop cleanly."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **OUTSIDE) as process:
        try:
            lines = []
            while not lines or words not in lines[-1]:
                lines.append(process.stdout.readline())
                assert lines[-1], lines
            yield "".join(lines)
        finally:
            process.terminate()
            process.communicate()
    assert process.returncode == 0


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of what the build reads."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    for name in (*PACKAGES, "systemd"):
        shutil.copytree(CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    return build_wheel(source, tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def plain(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("plain"))


@pytest.fixture
def catalog(tmp_path):
    (tmp_path / "catalog.csv").write_text("id,url\n" + "".join(f"v{n},http://127.0.0.1:1/{n}\n" for n in range(9)))
    return tmp_path / "catalog.csv"


def test_the_wheel_holds_every_file_of_the_packages(source, wheel):
    files = {
        str(path.relative_to(source)) for name in PACKAGES for path in (source / name).rglob("*") if path.is_file()
    }
    files |= {f"edged/install/systemd/{path.name}" for path in (source / "systemd").iterdir()}
    assert "dashboard/.streamlit/config.toml" in files
    assert {name for name in packaged(wheel) if ".dist-info/" not in name} == files


def test_a_git_url_gives_the_same_wheel(source, wheel, tmp_path):
    git = [need("git"), "-C", shutil.copytree(source, tmp_path / "repository")]
    succeed(*git, "init")
    succeed(*git, "add", ".")
    succeed(*git, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "--no-gpg-sign", "-m", "Test")
    assert packaged(build_wheel(f"git+{git[-1].as_uri()}", tmp_path / "wheel")) == packaged(wheel)


def examples(page):
    """The arguments of each `edged` command on a page, and the lines of output that the page shows under it."""
    for block in re.findall(r"(?ms)^```(?:sh|console)\n(.*?)^```", (CHECKOUT / page).read_text()):
        for line, shown in re.findall(r"(?m)^(?:\$ )?edged (.*)\n((?:(?!\$|edged ).*\n)*)", block):
            yield shlex.split(line, comments=True), shown.splitlines()


def get(url):
    with urllib.request.urlopen(url) as answer:
        return answer.read()


def follow(page, edged, site, film):
    """Run a page's commands for a household in order, with a mock of the site and on free ports."""
    ran = []
    with ExitStack() as running:
        for (command, *arguments), shown in examples(page):
            arguments = [site if word == "https://a-peertube.example" else word for word in arguments]
            if command == "serve":
                line = running.enter_context(service("has 300 videos", edged, command, *arguments, *FREE_PORT))
                edge = re.search(r"Serving .* at (\S+)", line)[1]
                assert b"/watch?v=" in get(edge)
                assert get(get(f"{edge}playlist.m3u").split()[-1].decode()) == film
            elif command == "dashboard":
                line = running.enter_context(service("Dashboard:", edged, command, *arguments, *FREE_PORT))
                assert get(f"{line.split()[-1]}_stcore/health") == b"ok"
            elif command in ("status", "doctor"):
                printed = succeed(edged, command, *arguments)
                assert {line.split()[0] for line in shown} <= {line.split()[0] for line in printed.splitlines()}
            else:
                continue
            ran.append(command)
    return ran


async def test_the_readmes_examples_play_from_a_site(wheel, tmp_path, monkeypatch):
    monkeypatch.setitem(OUTSIDE["env"], "XDG_STATE_HOME", str(tmp_path))
    film = b"\0\0\0\x10ftypisom" + os.urandom(20_000)
    (tmp_path / "video.mp4").write_bytes(film)
    edged = install(wheel, tmp_path / "venv", "dashboard") / "edged"
    async with MockSite(site_videos(300, clip=tmp_path, hls=False)) as site:
        ran = await asyncio.to_thread(follow, "README.md", edged, site.url, film)
    assert {"serve", "status", "dashboard"} <= set(ran)


def test_a_copy_for_the_service_runs_without_the_environment_that_it_came_from(wheel, tmp_path):
    first, copy = install(wheel, tmp_path / "first"), tmp_path / "copy"
    (copy / "of-an-older-version").mkdir(parents=True)
    code = "import sys, pathlib, edged.install.program as p; p.copy_program(*map(pathlib.Path, sys.argv[1:]))"
    succeed(first / "python", "-c", code, sys.executable, copy)
    shutil.rmtree(first.parent)
    assert sorted(tmp_path.iterdir()) == [copy]
    assert not (copy / "of-an-older-version").exists()
    assert "enroll" in succeed(copy / "bin/cp-coordinator", "--help")
    code = "from edged.install.places import shipped; print(shipped('edged.service').read_text(), end='')"
    assert succeed(copy / "bin/python", "-c", code) == (CHECKOUT / "systemd/edged.service").read_text()


def test_the_daemon_serves_its_library_without_extras(plain, catalog, tmp_path):
    serve = [plain / "edged", "serve", "--catalog", catalog, "--state-dir", tmp_path / "state", *FREE_PORT]
    with service("Serving 9 videos", *serve) as line:
        assert b"/watch?v=" in get(line.split()[-1])


def test_the_readmes_examples_for_research_run_without_extras(plain, tmp_path, monkeypatch):
    monkeypatch.setitem(OUTSIDE, "cwd", tmp_path)
    rows = "".join(f"{1700000000 + 9000 * n},v{n * n % 31},u{n % 2}\n" for n in range(60))
    (tmp_path / "trace.csv").write_text(f"time,video,user\n{rows}")
    printed = {words[0]: succeed(plain / "edged", *words) for words, _ in examples("README.md") if "trace.csv" in words}
    assert "40 requests scored" in printed["replay"]
    assert "blind guess" in printed["audit"]
    assert "ppvf-plus" in printed["compare"]
    assert len(list(tmp_path.glob("comparison/compare.*"))) == 2


def test_the_coordinator_runs_without_extras(plain, catalog, tmp_path):
    need("mosquitto")
    hurry = ("--window", "1s", "--patience", "0.1s")
    coordinator, state = plain / "cp-coordinator", ("--state-dir", tmp_path / "coordinator")
    succeed(coordinator, "init", *state)
    (tmp_path / "card").write_text(succeed(plain / "edged", "init", "--state-dir", tmp_path / "edge"))
    succeed(coordinator, "enroll", tmp_path / "card", *state)
    with (
        Mosquitto(tmp_path) as broker,
        service("window", coordinator, "serve", "--broker", broker.url, "--catalog", catalog, *hurry, *state) as line,
    ):
        assert "Cohort main, window" in line  # it called the roll, which nobody answered


@pytest.mark.parametrize("extra", ["dashboard", "demo"])
def test_a_missing_extra_gets_one_line_that_says_what_to_install(plain, extra):
    result = run(plain / "edged", extra)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"pip install '.[{extra}]'" in result.stderr


def test_the_demo_runs_with_its_extra_and_ends_by_itself(wheel, tmp_path):
    output = succeed(install(wheel, tmp_path / "venv", "demo") / "edged", "demo", "--duration", "1")
    assert "A federated round has finished" in output
    assert output.count(" decoy\n") == 4
