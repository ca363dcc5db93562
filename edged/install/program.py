"""The program that the units run, in a virtual environment that their sandbox can see."""

import shutil
import sys
import sysconfig
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from edged.errors import UserError
from edged.install import places
from edged.install.steps import InstallStep, run

PACKAGES = ("edged", "cp_coordinator", "dashboard")
COMMANDS = {"edged": "edged.cli", "cp-coordinator": "cp_coordinator.cli"}  # and the module of each one's `main`


def program_steps() -> Iterator[InstallStep]:
    if Path(sys.prefix).resolve() != places.VENV.resolve():
        copy = partial(copy_program, _visible_python(), places.VENV)
        yield InstallStep(f"Copy edged from {sys.prefix} to {places.VENV}", copy)
    if missing := [name for name in COMMANDS if not is_linked(name)]:
        yield InstallStep(f"Link {' and '.join(missing)} into {places.COMMANDS}", partial(_link, missing))


def is_linked(command: str) -> bool:
    link = places.COMMANDS / command
    return link.is_symlink() and link.readlink() == places.VENV / "bin" / command


def copy_program(python: Path, target: Path) -> None:
    """Copy the running edged and its dependencies, without a network. The old copy stays until the new one runs."""
    draft, old = target.with_suffix(".new"), target.with_suffix(".old")
    is_in_venv = sys.prefix != sys.base_prefix
    sees_system = not is_in_venv or "site-packages = true" in Path(sys.prefix, "pyvenv.cfg").read_text()
    run(python, "-m", "venv", "--clear", "--without-pip", *["--system-site-packages"] * sees_system, draft)
    _copy_packages(Path(sysconfig.get_path("purelib", "venv", {"base": draft})), with_dependencies=is_in_venv)
    for name, module in (COMMANDS | {"pip": "pip._internal.cli.main"}).items():
        script = draft / "bin" / name
        script.write_text(f"#!{target}/bin/python\nfrom {module} import main\nraise SystemExit(main())\n")
        script.chmod(0o755)
    run(draft / "bin" / "python", "-I", "-m", "edged", "--version")
    shutil.rmtree(old, ignore_errors=True)
    if target.exists():
        target.rename(old)
    draft.rename(target)
    shutil.rmtree(old, ignore_errors=True)


def _visible_python() -> Path:
    """The running one, or if that lives in a home, the system's of the same version."""
    name = f"python{sysconfig.get_python_version()}"
    for python in (Path(sys.base_prefix, "bin", name), Path("/usr/bin", name)):
        if python.exists() and not places.is_hidden(python):
            return python
    raise UserError(f"a service cannot see the Python in {sys.base_prefix}: install edged with the system's")


def _copy_packages(folder: Path, *, with_dependencies: bool) -> None:
    # An editable install only points at its checkout, so edged's own packages are taken from where they are.
    copy = partial(shutil.copytree, symlinks=True, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*edged*.pth"))
    if with_dependencies:
        copy(sysconfig.get_path("purelib"), folder)
    for package in PACKAGES:
        copy(Path(__file__).parents[2] / package, folder / package)
    copy(places.shipped(""), folder / "edged" / "install" / "systemd")
    run("chmod", "-R", "u=rwX,go=rX", folder)  # whatever the owner's umask was


def _link(commands: list[str]) -> None:
    for name in commands:
        (places.COMMANDS / name).unlink(missing_ok=True)
        (places.COMMANDS / name).symlink_to(places.VENV / "bin" / name)
