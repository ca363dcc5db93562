"""`edged demo --duration` is run, from an installed wheel, in tests/test_packaging.py."""

import os
import re
import signal
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress

import imageio_ffmpeg
import psutil
import pytest

from edged.demo.children import Children
from edged.demo.clips import FRAMES_PER_SECOND
from edged.demo.library import CLIP_SECONDS
from edged.errors import UserError
from tests.support.live_edge import query


@contextmanager
def demo_until(words, tmp_path):
    """In a process group of its own, as in a terminal, and with no program of the system on its PATH."""
    env = os.environ | {"TMPDIR": str(tmp_path), "PATH": ""}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-m", "edged", "demo"], env=env, **options) as demo:
        try:
            output = ""
            while words not in output:
                line = demo.stdout.readline()
                assert line, output
                output += line
            yield demo, output
        finally:
            with suppress(ProcessLookupError):
                os.killpg(demo.pid, signal.SIGKILL)


def test_it_plays_has_history_listens_on_loopback_and_leaves_nothing_after_ctrl_c(tmp_path):
    with demo_until("Ctrl-C stops it", tmp_path) as (demo, output):
        urls = dict(re.findall(r"(?m)^([\w ]+): +(http\S+)$", output))
        assert list(urls) == ["Play it", "Library", "Dashboard", "Circle"]
        assert "synthetic" in output
        with urllib.request.urlopen(urls["Play it"]) as answer:
            (tmp_path / "played.mp4").write_bytes(answer.read())
        assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "played.mp4")[0] == CLIP_SECONDS[0] * FRAMES_PER_SECOND

        with urllib.request.urlopen(f"{urls['Circle']}v/{urls['Play it'].partition('/v/')[2]}") as answer:
            assert answer.read() == (tmp_path / "played.mp4").read_bytes()
        assert demo.stdout.readline().endswith(" by ann, bob, cat, dan, eve.\n")

        edges = [edge for edge in tmp_path.glob("edged-demo-*/edges/*") if "circle" not in edge.name]
        assert len(edges) == 3
        for edge in edges:
            assert query(edge, "SELECT count(*) FROM hourly WHERE hits AND decoy_bytes")[0][0] > 24
            assert query(edge, "SELECT count(*) FROM readings")[0][0] > 24
            assert query(edge, "SELECT count(*) FROM rounds WHERE outcome = 'done'")[0][0] >= 1

        family = [psutil.Process(demo.pid), *psutil.Process(demo.pid).children(recursive=True)]
        parts = family[0].children()  # an edge also has a child for a while, which shrinks thumbnails
        assert len(parts) == 10  # three edges, five in the circle, the coordinator and the dashboard
        sockets = [connection for process in (family[0], *parts) for connection in process.net_connections()]
        assert {address.ip for one in sockets for address in (one.laddr, one.raddr) if address} == {"127.0.0.1"}

        os.killpg(demo.pid, signal.SIGINT)
        rest = demo.communicate()[0]
        assert (demo.returncode, rest.count("\n")) == (0, 1), rest
        assert not any(process.is_running() for process in family)
        assert not list(tmp_path.glob("edged-demo-*"))


def test_a_stop_before_it_is_up_is_no_success(tmp_path):
    with demo_until("Generating clips", tmp_path) as (demo, _):
        demo.terminate()
        assert demo.wait() == 130
        assert not list(tmp_path.iterdir())


async def test_a_part_that_fails_is_named_with_its_last_words(tmp_path):
    children = Children(tmp_path)
    children.start("office", "edged", "serve", "--config", tmp_path / "absent.toml")
    with pytest.raises(UserError, match=r"office ended with status 1: edged: .*absent.toml: No such file"):
        await children.address("office")
    assert "office" in str(await children.stop())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux signals the death of a parent")
def test_a_part_does_not_outlive_a_demo_that_is_killed(tmp_path):
    (tmp_path / "sleeper.py").write_text("import os, time; print(os.getpid(), flush=True); time.sleep(600)")
    start = "from edged.demo.children import *; Children(Path.cwd()).start('log', 'sleeper'); input()"
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", start], cwd=tmp_path, env=env, stdin=subprocess.PIPE) as demo:
        while not (tmp_path / "log").exists() or not (tmp_path / "log").read_text().endswith("\n"):
            time.sleep(0.05)
        sleeper = psutil.Process(int((tmp_path / "log").read_text()))
        demo.kill()
    with suppress(psutil.NoSuchProcess):
        deadline = time.monotonic() + 30
        while sleeper.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline, sleeper.kill()
            time.sleep(0.05)
