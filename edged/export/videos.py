"""The videos to export: those of a catalog, or those that the running edge has."""

import re

import aiohttp
import msgspec
from yarl import URL

from edged.errors import UserError
from edged.live.catalog_index import MAX_SLOTS, Catalog, CatalogIndex
from edged.net.proxy import checked_proxy
from edged.parsing.text import quoted
from edged.sources.config import CatalogSetting
from edged.sources.sync.load import load_source
from edged.web.index import LibraryIndex
from edged.web.video import LibraryVideo

TIMEOUT = aiohttp.ClientTimeout(total=None, sock_connect=10, sock_read=120)
_PATH = re.compile(r"/[!-~]+")


def checked_site(base_url: str) -> str:
    """Without a slash at its end."""
    try:
        url = URL(base_url.strip())
    except ValueError:
        url = URL()
    if url.scheme not in ("http", "https") or not url.host or url.query_string or url.fragment or " " in str(url):
        raise UserError(f"--base-url {quoted(base_url)} is not the edge's address, such as http://192.168.1.2:8080")
    return str(url).rstrip("/")


async def videos_in_catalog(location: str, proxy: str | None) -> list[LibraryVideo]:
    proxy = None if proxy is None else checked_proxy(proxy, "--proxy")
    listing = await load_source(CatalogSetting(url=location, proxy=proxy, inherits_proxy=True))
    index = await LibraryIndex.build(CatalogIndex([], Catalog(listing.entries)))
    return [index.video(position) for position in range(len(index))]


async def videos_at_edge(site: str) -> list[LibraryVideo]:
    name, videos = URL(site).with_user(None), []
    decoder, cure = msgspec.json.Decoder(LibraryVideo), "check --base-url, or give --catalog FILE"
    try:
        async with aiohttp.request("GET", f"{site}/videos.jsonl", timeout=TIMEOUT, allow_redirects=False) as answer:
            if answer.status == 421:
                raise UserError(f"the edge does not answer to the name {name.host}: add it to players.host_names")
            if answer.status != 200 or answer.content_type != "application/jsonl":
                raise UserError(f"{name} answers {answer.status}, and not as an edge does: {cure}")
            async for line in answer.content:
                videos.append(video := decoder.decode(line))
                if len(videos) > MAX_SLOTS or not all(map(_PATH.fullmatch, (video.path, video.thumbnail or "/-"))):
                    raise ValueError
    except aiohttp.ClientConnectorError as error:
        raise UserError(f"cannot reach the edge at {name} ({error.os_error}): start it, {cure}") from None
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, TimeoutError, ValueError, msgspec.DecodeError):
        raise UserError(f"the list of videos from {name} was cut short or malformed; nothing was changed") from None
    if not videos:
        raise UserError(f"the edge at {name} has no videos yet; nothing was changed")
    return videos
