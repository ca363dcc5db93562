"""Why a request got no usable answer. A message names a host at most: a path can hold a key, or name a video."""

import os

from edged.errors import UserError


class NetFault(UserError):
    """Whatever goes wrong between the edge and a provider."""

    def __init__(self, problem: str, through: str = "") -> None:
        """`through` names the proxy, if the fault may be its own."""
        super().__init__(problem + through)
        self.through = through


class Forbidden(NetFault):
    """A source points to an address that it may not lead the edge to."""


class BadLink(NetFault):
    """An address is not a valid URL, or its redirects have no end."""


class ProxyDown(NetFault):
    """The proxy cannot be reached, or will not serve the edge. That says nothing of the host behind it."""


class Unreachable(NetFault):
    """No connection was made."""


class TimedOut(NetFault):
    """The host was silent for too long."""


class BadCertificate(NetFault):
    """The TLS handshake failed."""


class CutShort(NetFault):
    """The answer ended early, or is not HTTP."""


class BadPacking(NetFault):
    """Packed data is damaged."""


class TooLarge(NetFault):
    """The body is past the caller's limit."""


def os_reason(error: BaseException | None) -> str:
    number = getattr(error, "errno", None) or 0
    return os.strerror(number) if number > 0 else getattr(error, "strerror", None) or "no address works"
