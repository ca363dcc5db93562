"""Whether the servers of the media deliver."""

import secrets
from collections import Counter
from collections.abc import Iterable
from urllib.parse import urlsplit

from edged.fetch.failures import WEB_PAGE, Failure, Missing, Unsupported
from edged.fetch.formats.sniff import manifest_type
from edged.fetch.origin.client import OriginClient
from edged.findings.finding import Finding
from edged.net.backoff import number, timestamp
from edged.sources.entry import Entry

MOST_HOSTS = 5
MAX_AGE = 2**31  # seconds, as RFC 9111 caps it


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


async def check_origin(client: OriginClient, host: str, entry: Entry) -> tuple[Finding, float | None]:
    """Also the time on the origin's clock, if it tells."""
    try:
        async with client.connected(entry.url), client.request(entry.url, range(1)) as reply:
            # Servers often send a manifest whole, which says nothing of how they send its segments.
            ignores_ranges = not reply.is_partial and not manifest_type(reply.head, entry.url, reply.media_type)
    except Failure as failure:
        return Finding("origin.failed", "FAIL", f"{host}: {failure}", _cure(failure, entry)), None
    # A cache in front of the origin repeats the Date that it stored, and says how long ago that was.
    date, age = timestamp(reply.headers.get("Date", "")), number(reply.headers.get("Age", "")) or 0
    origin_time = None if date is None else date + min(age, MAX_AGE)
    if ignores_ranges:
        found = f"{host} ignores ranges, so a seek waits for the download to get there"
        fix = "use Watch later, or turn on Range requests if the server is your own"
        return Finding("origin.no_ranges", "warn", found, fix), origin_time
    return Finding("origin.delivers", "ok", f"{host} delivers a video"), origin_time


def _cure(failure: Failure, entry: Entry) -> str:
    if isinstance(failure, Missing):
        renew = "have the daemon sync now, with SIGHUP" if entry.source else "renew the catalog"
        return f"the catalog's URL for {entry.id} is wrong or out of date: {renew}"
    if str(failure) == WEB_PAGE:
        return "log in to your network if it asks for that; if not, the site is down or keeps the video back"
    if isinstance(failure, Unsupported):
        return "see what the edge needs of an origin, and origin.allowed_hosts, in docs/reference/streaming.md"
    return "check this device's network, proxy, DNS and clock, or wait until the site is back"
