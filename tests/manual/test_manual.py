"""The manual's own commands, under the users and file modes that they set up."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.system import need


@pytest.mark.timeout(600)
@pytest.mark.parametrize("story", ["household", "street", "friends"])
def test_the_manual_is_followed_on_mock_machines(story, tmp_path):
    for program in "mosquitto", "openssl", "setpriv", "systemd-sysusers":
        need(program)
    private = [need("unshare"), "--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    root = [] if os.geteuid() == 0 else [need("sudo"), "--non-interactive"]
    if subprocess.run([*root, *private, "true"], capture_output=True, check=False).returncode:
        pytest.skip("it takes root, and the right to make namespaces")
    # A mock machine gets each folder of the search path read-only, so a PYTHONPATH of /tmp would close its /tmp.
    command = [sys.executable, "-E", "-m", f"tests.manual.{story}", tmp_path]
    result = subprocess.run(
        [*root, *private, *command], cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    assert not any(tmp_path.iterdir())
