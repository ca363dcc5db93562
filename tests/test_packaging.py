"""The wheel, built and installed outside the checkout. Dependencies come from this environment: no network."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import urllib.request
import zipfile
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.rigs.brokers import Mosquitto
from tests.support.system import need

CHECKOUT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
PACKAGES = ["edged", "cp_coordinator", "dashboard"]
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
    (edged,) = metadata.distributions(name="edged", path=[str(packages)])
    for dependency in needed_by(edged, extras, {}).values():
        for top in {file.parts[0] for file in dependency.files} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(dependency.locate_file(top))
    return folder / "bin"


def build_wheel(source, folder):
    succeed(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, source)
    return next(folder.glob("edged-*.whl"))


def packaged(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@contextmanager
def service(words, *command):
    """Start a service, and yield its first line that has `words`. It must stop cleanly."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **OUTSIDE) as process:
        try:
            lines = []
            while not lines or words not in lines[-1]:
                lines.append(process.stdout.readline())
                assert lines[-1], lines
            yield lines[-1]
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
    for name in PACKAGES:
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
    assert "dashboard/.streamlit/config.toml" in files
    assert {name for name in packaged(wheel) if ".dist-info/" not in name} == files


def test_a_git_url_gives_the_same_wheel(source, wheel, tmp_path):
    git = [need("git"), "-C", shutil.copytree(source, tmp_path / "repository")]
    succeed(*git, "init")
    succeed(*git, "add", ".")
    succeed(*git, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "--no-gpg-sign", "-m", "Test")
    assert packaged(build_wheel(f"git+{git[-1].as_uri()}", tmp_path / "wheel")) == packaged(wheel)


def test_the_daemon_runs_without_extras(plain, catalog, tmp_path):
    serve = [
        plain / "edged",
        "serve",
        "--catalog",
        catalog,
        "--state-dir",
        tmp_path / "state",
        "--listen",
        "127.0.0.1:0",
    ]
    with service("Serving 9 videos", *serve) as line, urllib.request.urlopen(line.split()[-1]) as page:
        assert b"/watch?v=" in page.read()


def test_replay_runs_without_extras(plain, tmp_path):
    (tmp_path / "trace.csv").write_text(
        "time,video\n" + "".join(f"{1700000000 + 60 * n},v{n % 30}\n" for n in range(90))
    )
    assert json.loads(succeed(plain / "edged", "replay", tmp_path / "trace.csv", "--json"))["requests"] == 60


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


def test_the_dashboard_runs_with_its_extra_alone(wheel, tmp_path):
    edged = install(wheel, tmp_path / "venv", "dashboard") / "edged"
    command = [edged, "dashboard", "--listen", "127.0.0.1:0", "--state-dir", tmp_path / "state"]
    with service("Dashboard:", *command) as line, urllib.request.urlopen(f"{line.split()[-1]}_stcore/health") as answer:
        assert answer.read() == b"ok"


def test_the_demo_runs_with_its_extra_and_ends_by_itself(wheel, tmp_path):
    output = succeed(install(wheel, tmp_path / "venv", "demo") / "edged", "demo", "--duration", "1")
    assert "A federated round has finished" in output
    assert output.count(" decoy\n") == 4
