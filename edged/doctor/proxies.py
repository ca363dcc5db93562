"""Whether the proxies are there, and which sources use them."""

import asyncio
from collections.abc import AsyncIterator

from msgspec.structs import replace
from yarl import URL

from edged.config import Config
from edged.findings.finding import Finding
from edged.findings.service import proxy_down
from edged.net.faults import os_reason
from edged.net.proxy import DIRECT
from edged.sources.config import proxy_of

CONNECT_SECONDS = 10


async def check_proxies(config: Config) -> AsyncIterator[Finding]:
    """Whether one accepts the edge's credentials shows in the checks that go through it."""
    for address in sorted({source.proxy for source in config.sources if source.proxy and source.proxy != DIRECT}):
        if problem := await _unreachable(URL(address)):
            yield replace(proxy_down(f"the proxy {address} cannot be reached: {problem}"), grade="FAIL")
        else:
            yield Finding("proxy.up", "ok", f"{address} takes connections")
    for source in config.sources:
        if source.inherits_proxy and source.proxy != DIRECT and not proxy_of(source):
            found = f"{source.name or 'the catalog'} is in your own network, and is asked directly"
            yield Finding("proxy.unneeded", "ok", found)


async def _unreachable(url: URL) -> str | None:
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            _, writer = await asyncio.open_connection(url.raw_host, url.port)
    except OSError as error:
        return "it does not answer" if isinstance(error, TimeoutError) else os_reason(error)
    writer.close()
    return None
