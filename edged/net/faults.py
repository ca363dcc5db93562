"""Why a request got no usable answer. A message names a host at most: a path can hold a key, or name a video."""

from edged.errors import UserError


class NetFault(UserError):
    """Whatever goes wrong between the edge and a provider."""


class Forbidden(NetFault):
    """A source points to an address that it may not lead the edge to."""


class BadLink(NetFault):
    """An address is not a valid URL, or its redirects have no end."""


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
