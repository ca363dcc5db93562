import os
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from cp_coordinator.cli import cli as coordinator_cli
from edged.cli import cli as edged_cli
from edged.config import config_keys, load_config
from edged.install.units import drop_ins
from tests.support.system import edged, need

FOLDER = Path(__file__).parents[1] / "systemd"
UNITS = ["edged.service", "edged-dashboard.service", "cp-coordinator.service"]


def analyze(*arguments):
    return subprocess.run([need("systemd-analyze"), *arguments], capture_output=True, text=True, check=False)


def complaints(unit):
    # A misspelt key is only a warning, which leaves the exit status at 0 with --recursive-errors=no.
    result = analyze("verify", "--recursive-errors=no", unit)
    return result.returncode or [line for line in result.stderr.splitlines() if unit.name in line]


def setting(unit, key):
    return re.search(rf"^{key}=(.*)$", (FOLDER / unit).read_text(), re.MULTILINE)[1]


@pytest.mark.parametrize("unit", UNITS)
def test_systemd_finds_no_fault_in_the_unit(unit):
    assert not complaints(FOLDER / unit)


def test_systemd_would_find_a_misspelt_key(tmp_path):
    unit = Path(shutil.copy(FOLDER / "edged.service", tmp_path))
    unit.write_text(unit.read_text().replace("ProtectHome", "ProtectHomes"))
    assert complaints(unit)


@pytest.mark.parametrize("unit", UNITS)
def test_exposure_is_at_most_two_and_a_half(unit):
    report = analyze("security", "--offline=true", FOLDER / unit).stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5


@pytest.mark.parametrize("unit", UNITS)
def test_the_unit_runs_a_real_command_with_real_flags(unit):
    _, program, name, *arguments = shlex.split(setting(unit, "ExecStart"))
    command = {"edged": edged_cli, "cp-coordinator": coordinator_cli}[program].get_command(None, name)
    known = {flag for parameter in command.params for flag in parameter.opts}
    assert {argument for argument in arguments if argument.startswith("--")} <= known


@pytest.mark.parametrize("unit", UNITS)
def test_the_unit_runs_as_a_user_that_the_sysusers_file_makes(unit):
    users = re.findall(r"^u (\S+)", (FOLDER / "edged.sysusers").read_text(), re.MULTILINE)
    assert setting(unit, "User") in users


def test_the_coordinators_settings_file_has_every_variable_of_its_unit():
    used = set(re.findall(r"\$\{?(\w+)", setting("cp-coordinator.service", "ExecStart")))
    assert used == set(re.findall(r"^(\w+)=", (FOLDER / "cp-coordinator.env").read_text(), re.MULTILINE))


@pytest.mark.parametrize("unit", UNITS)
def test_the_journal_knows_the_unit_by_its_own_name(unit):
    assert setting(unit, "SyslogIdentifier") == unit.removesuffix(".service")


@pytest.mark.parametrize("unit", UNITS[:2])
@pytest.mark.parametrize("mistake", ['cache_sise = "1GB"', 'source = "unclosed'])
def test_a_mistake_in_the_config_ends_with_a_status_that_systemd_does_not_restart(unit, mistake, tmp_path):
    (tmp_path / "edged.toml").write_text(mistake)
    command = shlex.split(setting(unit, "ExecStart"))[2]
    result = edged(command, "--config", tmp_path / "edged.toml", env=os.environ | {"NOTIFY_SOCKET": str(tmp_path)})
    assert str(result.returncode) in setting(unit, "RestartPreventExitStatus").split()
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize("unit", UNITS[:2])
def test_the_config_alone_says_where_the_state_is_and_systemd_accepts_a_second_disk(unit, tmp_path):
    assert "--state-dir" not in setting(unit, "ExecStart")
    (tmp_path / unit).write_text((FOLDER / unit).read_text() + drop_ins(Path("/mnt/My Disk/edged"))[unit])
    assert not complaints(tmp_path / unit)


def sample_config(tmp_path, comment_to_remove):
    path = tmp_path / "edged.toml"
    path.write_text(re.sub(rf"(?m)^{comment_to_remove}(?=\w+ = )", "", (FOLDER / "edged.toml").read_text()))
    return path


def test_the_sample_config_keeps_state_where_the_units_may_write():
    state_dir = load_config(FOLDER / "edged.toml").state_dir
    assert state_dir == Path("/var/lib", setting("edged.service", "StateDirectory").split()[0])
    assert state_dir == Path(setting("edged-dashboard.service", "ReadOnlyPaths"))


def test_the_dashboard_is_given_nowhere_to_write_and_the_folder_that_it_hides_always_exists():
    assert not re.search(r"(?m)^(StateDirectory|ReadWritePaths)=", (FOLDER / "edged-dashboard.service").read_text())
    made = [Path("/var/lib", name) for name in setting("edged.service", "StateDirectory").split()]
    assert Path(setting("edged-dashboard.service", "InaccessiblePaths")) in made


def test_the_defaults_in_the_sample_config_are_the_real_ones(tmp_path):
    as_shipped = load_config(sample_config(tmp_path, ""))
    assert load_config(sample_config(tmp_path, "#")) == as_shipped


def test_the_sample_config_has_a_valid_value_for_every_key(tmp_path):
    path = sample_config(tmp_path, "# ?")
    assert load_config(path).federation.broker
    written = set()
    for name, value in tomllib.loads(path.read_text()).items():
        written |= {f"{name}.{key}" for key in value} if isinstance(value, dict) else {name}
    assert written == set(config_keys())
