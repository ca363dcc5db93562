"""Serves the Streamlit application behind the guard.

`streamlit run` is not used: it has no password, and on an address beyond loopback it asks a web service for the
machine's public address.
"""

import asyncio
import contextlib
import importlib
import signal
import socket
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any

import streamlit as st
import uvicorn

from dashboard.audits import AUDITS
from dashboard.guard import Guard, is_loopback
from edged import notify
from edged.errors import UserError
from edged.parsing.text import decode
from edged.units import Address

MIN_PASSWORD = 8  # characters
MAX_PASSWORD = 256


def read_password(listen: Address, password_file: Path | None) -> str | None:
    """The password, which only a dashboard on loopback may go without."""
    if password_file is None:
        if is_loopback(listen.host):
            return None
        raise UserError(
            f"the dashboard shows viewing history, so listening on {listen} needs a password: "
            "put one in a file and give it as --password-file or dashboard.password_file"
        )
    with password_file.open("rb") as stream:
        password = decode(stream.read(8 * MAX_PASSWORD), str(password_file)).strip()
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD or "\n" in password:
        raise UserError(
            f"{password_file}: the password must be one line of {MIN_PASSWORD} to {MAX_PASSWORD} characters"
        )
    return password


def serve(listen: Address, password: str | None, state_dir: Path, replays: Sequence[Path], note: str) -> None:
    """Run until SIGINT or SIGTERM. `note` is shown on every page."""
    with _bind(listen) as listener:

        @contextlib.asynccontextmanager
        async def lifespan(_: st.App) -> AsyncIterator[None]:
            # Charts load pandas and Arrow, which takes a second: better now than under the first visitor.
            await asyncio.to_thread(importlib.import_module, "pandas")
            print(f"Dashboard: http://{listen.with_port(listener.getsockname()[1])}/", flush=True)
            notify.ready()
            watchdog = asyncio.create_task(notify.feed_watchdog(), name="watchdog")
            yield
            notify.stopping()
            watchdog.cancel()
            AUDITS.stop()

        given: dict[str, Any] = {
            "state": str(state_dir.resolve()),
            "replays": list(dict.fromkeys(str(path.resolve()) for path in replays)),
            "note": note,
        }
        app = st.App(Path(__file__).with_name("app.py"), secrets={"edged": given}, lifespan=lifespan)
        config = uvicorn.Config(
            Guard(app, password), ws="websockets-sansio", log_level="error", timeout_graceful_shutdown=2
        )
        # After a clean stop uvicorn raises the signal again, which would turn it into a failure.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, lambda *_: None)
        uvicorn.Server(config).run([listener])


def _bind(listen: Address) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        return socket.create_server((listen.host, listen.port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise UserError(f"cannot listen on {listen}: {cause}; choose another address with --listen") from None
