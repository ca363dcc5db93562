"""How far into the owner's network a host lies."""

import socket
from enum import IntEnum
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

_LOCAL_SUFFIXES = (".local", ".lan", ".home", ".home.arpa", ".internal", ".localdomain")  # nobody can register these
_PRIVATE = tuple(map(ip_network, ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7")))
_NAT64 = ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ip_network("2000::/3")


class Zone(IntEnum):
    """A source may lead the edge to its own zone and to those before it."""

    PUBLIC = 0
    PRIVATE = 1
    LOOPBACK = 2
    SPECIAL = 3  # link-local, multicast, unspecified or reserved: no source's zone


@lru_cache(256)
def zone_of_host(host: str) -> Zone:
    """Judged by the spelling alone. Whoever owns a public name decides what it resolves to, so that proves nothing."""
    host = host.lower().rstrip(".")
    if ":" in host or host.replace(".", "").isdigit() or _is_old_style_address(host):
        return zone_of_address(host)
    if host == "localhost" or host.endswith(".localhost"):
        return Zone.LOOPBACK
    return Zone.PRIVATE if "." not in host or host.endswith(_LOCAL_SUFFIXES) else Zone.PUBLIC


def zone_of_address(written: str) -> Zone:
    try:
        address = ip_address(written)
    except ValueError:
        return Zone.SPECIAL  # such as 127.1 or 0x7f000001, which the system would still connect to
    if isinstance(address, IPv6Address):
        translated = IPv4Address(int(address) & 0xFFFFFFFF) if address in _NAT64 else None
        address = address.ipv4_mapped or address.sixtofour or translated or address
    if address.is_loopback:
        return Zone.LOOPBACK
    if any(address in network for network in _PRIVATE):
        return Zone.PRIVATE
    routed = address.is_global and not address.is_multicast and (address.version == 4 or address in _GLOBAL_UNICAST)
    return Zone.PUBLIC if routed else Zone.SPECIAL


def _is_old_style_address(host: str) -> bool:
    try:
        socket.inet_aton(host)
    except (OSError, ValueError):
        return False
    return True
