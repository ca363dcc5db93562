"""Where a new service listens, and the address that a browser at home is given."""

import socket
import subprocess
from contextlib import suppress
from ipaddress import IPv4Address

from yarl import URL

WHOLE_NETWORK = "0.0.0.0:8080"


def own_addresses() -> list[IPv4Address]:
    """Those of the machine's interfaces, less loopback. Nothing is sent to learn them."""
    with suppress(OSError):
        words = subprocess.run(["hostname", "-I"], capture_output=True, text=True, check=False).stdout.split()
        return [IPv4Address(word) for word in words if ":" not in word]
    return []


def first_listen(addresses: list[IPv4Address]) -> str | None:
    """Every device at home may play, unless that would let the internet in too: then the default, loopback, stays."""
    return None if any(not address.is_private for address in addresses) else WHOLE_NETWORK


def library_url(listening_at: str, addresses: list[IPv4Address]) -> str:
    url = URL(listening_at)
    if url.host in ("0.0.0.0", "::"):
        return str(url.with_host(str(addresses[0]) if addresses else socket.gethostname()))
    return listening_at
