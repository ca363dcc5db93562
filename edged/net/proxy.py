"""A proxy that the owner has named."""

import re
from dataclasses import dataclass, field

from yarl import URL

from edged.errors import UserError

DIRECT = "none"
SOCKS = "socks5h"

_ADDRESS = re.compile(
    rf"(?:{SOCKS}|http)://(?:\[[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*\]|[\w-]+(?:\.[\w-]+)*\.?):(\d{{1,5}})/?", re.I | re.A
)


@dataclass(frozen=True)
class Proxy:
    address: str
    credentials: tuple[str, str] | None = field(repr=False)
    spares_network: bool  # whether a private source's hosts in the owner's network are asked directly
    outages: dict[str, str]  # shared by all users of a proxy: by address, why its latest use failed

    @property
    def url(self) -> URL:
        return URL(self.address)

    @property
    def is_socks(self) -> bool:
        return self.url.scheme == SOCKS


def checked_proxy(written: str, key: str) -> str:
    """A proxy's address in one spelling, or DIRECT. No message quotes it: it may hold a password."""
    if written == DIRECT:
        return written
    if "@" in written:
        raise UserError(f"{key}: put the user and the password in a file, and name it as proxy_credentials_file")
    try:
        if (address := _ADDRESS.fullmatch(written.strip())) and URL(address[0]).port:
            return address[0].lower().rstrip("/")
    except ValueError:
        pass
    raise UserError(f'{key}: expected {SOCKS}://HOST:PORT, http://HOST:PORT or "{DIRECT}"')
