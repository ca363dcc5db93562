"""Readiness and watchdog messages for systemd (sd_notify). Outside a unit, all of this does nothing."""

import asyncio
import contextlib
import os
import socket


def ready() -> None:
    _send("READY=1")


def stopping() -> None:
    _send("STOPPING=1")


async def feed_watchdog() -> None:
    """Show that the event loop still turns, until cancelled. Returns at once if no watchdog is set."""
    timeout, watched = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
    if not timeout.isdecimal() or not int(timeout) or watched not in (None, str(os.getpid())):
        return
    while True:
        _send("WATCHDOG=1")
        await asyncio.sleep(int(timeout) / 1e6 / 3)  # systemd asks for half the timeout at the most


def _send(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    if address[0] == "@":  # Linux's abstract namespace
        address = "\0" + address[1:]
    # A service manager that does not listen is no reason to stop serving.
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(message.encode(), address)
