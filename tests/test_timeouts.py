"""Nothing waits for ever: not a test, and not the daemon when it is told to stop."""

import asyncio
import os
import signal
import subprocess
import sys
from pathlib import Path

from edged import jobs

ROOT = Path(__file__).parents[1]
STUBBORN_TEST = """
import asyncio

async def wait_whatever_happens():
    while True:
        try:
            await asyncio.sleep(0)
        except BaseException:
            pass

async def test_stubborn():
    await asyncio.create_task(wait_whatever_happens(), name="stubborn")
"""
STUCK_DAEMON = """
import asyncio, threading
from edged.daemon import service

async def stuck(*_):
    threading.Thread(target=threading.Event().wait).start()
    print("ready", flush=True)
    await asyncio.Event().wait()

service._serve_for_good, service.STOP_SECONDS = stuck, 0.2
asyncio.run(service.serve(None))
"""


def test_a_test_that_swallows_every_exception_ends_the_run_and_its_waiting_tasks_are_printed(tmp_path):
    (tmp_path / "test_stubborn.py").write_text(STUBBORN_TEST)
    options = ["-c", ROOT / "pyproject.toml", "-p", "no:cacheprovider", "-n", "1", "--timeout", "3"]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", *options, tmp_path], cwd=ROOT, capture_output=True, text=True, timeout=150
    )
    assert run.returncode != 0
    assert "Task 'stubborn' waits in:" in run.stderr
    assert "wait_whatever_happens" in run.stderr


def test_the_daemon_exits_and_shows_where_it_stood_if_it_cannot_stop_in_time():
    with subprocess.Popen([sys.executable, "-c", STUCK_DAEMON], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        try:
            run.stdout.readline()
            os.kill(run.pid, signal.SIGTERM)
            assert b"Timeout" in run.communicate(timeout=60)[1]
            assert run.returncode == 1
        finally:
            run.kill()


async def test_winding_down_cancels_again_and_leaves_behind_a_task_that_never_ends(monkeypatch, caplog):
    async def swallow(cancellations):
        while cancellations and not release.is_set():
            try:
                await release.wait()
            except asyncio.CancelledError:
                cancellations -= 1

    monkeypatch.setattr(jobs, "CANCEL_SECONDS", 1)
    monkeypatch.setattr(jobs, "_CANCEL_AGAIN_SECONDS", 0.001)
    release = asyncio.Event()
    tasks = [asyncio.create_task(swallow(count), name=name) for name, count in (("slow", 2), ("deaf", -1))]
    await jobs.wind_down(tasks, 0.001)
    assert ([task.done() for task in tasks], caplog.messages) == ([True, False], ["The task 'deaf' did not stop"])
    release.set()
    await tasks[1]
