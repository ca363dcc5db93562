"""Whether the servers of the media deliver."""

import secrets
from collections import Counter
from collections.abc import Iterable
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

import aiohttp

from edged.doctor.finding import Finding
from edged.errors import UserError
from edged.fetch.failures import Failure, Missing, Unsupported
from edged.fetch.formats.sniff import manifest_type
from edged.fetch.origin.client import OriginClient
from edged.sources.access import Access
from edged.sources.entry import Entry

MOST_HOSTS = 5


def sample_hosts(entries: Iterable[Entry]) -> dict[str, Entry]:
    """A video of each of the largest hosts. It is drawn blind, so asking for it tells the provider of no viewing."""
    sizes: Counter[str] = Counter()
    drawn = {}
    for entry in entries:
        host = urlsplit(entry.url).netloc.rpartition("@")[2]
        sizes[host] += 1
        if secrets.randbelow(sizes[host]) == 0:  # reservoir sampling: each video is as likely to be the last one kept
            drawn[host] = entry
    return {host: drawn[host] for host, _ in sizes.most_common(MOST_HOSTS)}


async def check_origin(client: OriginClient, host: str, entry: Entry) -> Finding:
    try:
        async with client.connected(entry.url), client.request(entry.url, range(1)) as reply:
            # Servers often send a manifest whole, which says nothing of how they send its segments.
            ignores_ranges = not reply.is_partial and not manifest_type(reply.head, entry.url, reply.media_type)
    except Failure as failure:
        if isinstance(failure, Missing):
            renew = "have the daemon sync now, with SIGHUP" if entry.source else "renew the catalog"
            fix = f"the catalog's URL for {entry.id} is wrong or out of date: {renew}"
        elif isinstance(failure, Unsupported):
            fix = "see what the edge needs of an origin, and origin.allowed_hosts, in docs/reference/streaming.md"
        else:
            fix = "check this device's network, DNS and clock, and that the catalog's URLs open in a browser"
        return Finding("FAIL", f"{host}: {failure}", fix)
    if ignores_ranges:
        found = f"{host} ignores ranges, so a seek waits for the download to get there"
        return Finding("warn", found, "have the provider turn on Range requests")
    return Finding("ok", f"{host} delivers a video")


async def ask_time(client: OriginClient, access: Access, entry: Entry) -> float | None:
    """The time on the origin's clock, if it tells. Call it only for an entry that `check_origin` could fetch."""
    try:
        async with client.connected(entry.url) as session:
            url = client.hosts.check(entry.url)
            async with session.head(url, headers=access.headers(url), allow_redirects=False) as response:
                # A cache in front of the origin repeats the Date that it stored, and says how long ago that was.
                return parsedate_to_datetime(response.headers["Date"]).timestamp() + int(response.headers.get("Age", 0))
    except (aiohttp.ClientError, TimeoutError, KeyError, ValueError, OverflowError, UserError):
        return None
