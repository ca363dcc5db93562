"""A timeout that no test can outlast.

pytest-timeout's own raises an exception wherever the main thread is. An event loop takes that for the fault of one task
or callback, and goes on without it. This one prints what is waiting, and ends the process with all that it has started.
"""

import asyncio
import contextlib
import faulthandler
import gc
import os
import sys
import threading

import psutil
import pytest

EXIT_SECONDS = 120  # after the last test, for threads that were left running
_TERMINAL = pytest.StashKey[int]()
_TIMER = pytest.StashKey[threading.Timer]()


def pytest_configure(config):
    config.stash[_TERMINAL] = os.dup(sys.__stderr__.fileno())  # while nothing is captured


def pytest_unconfigure(config):
    faulthandler.dump_traceback_later(EXIT_SECONDS, exit=True, file=config.stash[_TERMINAL])


@pytest.hookimpl(tryfirst=True)
def pytest_timeout_set_timer(item, settings):
    timer = item.stash[_TIMER] = threading.Timer(settings.timeout, end_the_run, (item, settings.timeout))
    timer.daemon = True
    timer.start()
    return True


@pytest.hookimpl(tryfirst=True)
def pytest_timeout_cancel_timer(item):
    if timer := item.stash.get(_TIMER, None):
        timer.cancel()
    return True


def end_the_run(item, seconds):
    try:
        with open(item.config.stash[_TERMINAL], "w", closefd=False) as terminal:
            print(f"\nTimeout: {item.nodeid} has taken {seconds:g} s", file=terminal)
            for task in (each for each in gc.get_objects() if issubclass(type(each), asyncio.Task)):
                if not task.done():
                    print(f"Task {task.get_name()!r} waits in:", *awaits_of(task), sep="\n  ", file=terminal)
            terminal.flush()
            faulthandler.dump_traceback(terminal)
        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    finally:
        os._exit(1)


def awaits_of(task):
    """The whole chain. `Task.print_stack` shows only the outermost coroutine."""
    waiting = task.get_coro()
    while frame := getattr(waiting, "cr_frame", None):
        yield f"{frame.f_code.co_filename}:{frame.f_lineno} {frame.f_code.co_qualname}"
        waiting = waiting.cr_await
