"""Loads a catalog from a file or a URL without blocking the event loop."""

import asyncio
from pathlib import Path

import aiohttp
from yarl import URL

from edged.errors import UserError
from edged.net.urls import absolute_url
from edged.parsing.text import too_large
from edged.sources.access import REDIRECT_STATUSES, USER_AGENT
from edged.sources.catalogs.reader import MAX_BYTES, parse_catalog, read_catalog
from edged.sources.config import is_url
from edged.sources.entry import Entry

MAX_REDIRECTS = 5
TIMEOUT = aiohttp.ClientTimeout(total=300, sock_connect=10, sock_read=30)
# The same for every edge, with no cookie or validator by which a provider could tell one from another.
_HEADERS = {"User-Agent": USER_AGENT, "Accept-Encoding": "gzip"}


async def load_catalog(location: str | Path, *, need_urls: bool = True) -> list[Entry]:
    """Every failure is a UserError. A downloaded catalog's relative URLs resolve against its own."""
    if not is_url(location):
        try:
            return await asyncio.to_thread(read_catalog, Path(location), need_urls=need_urls)
        except OSError as error:
            raise UserError(f"cannot read the catalog {location}: {error.strerror}") from None
    try:
        url = URL(absolute_url(str(location)), encoded=True)
    except ValueError:
        raise UserError("the catalog's URL is not a valid http:// or https:// address") from None
    name = str(url.with_user(None).with_query(None))  # messages reach logs, and the rest may be a key
    try:
        data, final = await _download(url, name)
    except TimeoutError:
        raise UserError(f"{name}: the server took too long to send the catalog") from None
    except aiohttp.ClientConnectorError as error:
        raise UserError(f"{name}: cannot connect ({error.os_error})") from None
    except (aiohttp.ClientError, ValueError) as error:
        raise UserError(f"{name}: the download was cut short or malformed ({type(error).__name__})") from None
    return await asyncio.to_thread(parse_catalog, data, name, need_urls=need_urls, base_url=str(final))


async def _download(url: URL, name: str) -> tuple[bytes, URL]:
    # The reader unpacks gzip itself, under its own limits.
    async with aiohttp.ClientSession(
        timeout=TIMEOUT, headers=_HEADERS, auto_decompress=False, cookie_jar=aiohttp.DummyCookieJar()
    ) as session:
        for _ in range(MAX_REDIRECTS + 1):
            async with session.get(url, allow_redirects=False) as response:
                if response.status == 200:
                    return await _body(response, name), url
                if response.status not in REDIRECT_STATUSES or "Location" not in response.headers:
                    raise UserError(f"{name}: the server answered {response.status}")
                url = _follow(url, response.headers["Location"], name)
    raise UserError(f"{name}: more than {MAX_REDIRECTS} redirects")


def _follow(url: URL, location: str, name: str) -> URL:
    """The provider may move its catalog, but not point the edge at another machine or service."""
    target = URL(absolute_url(location, str(url)), encoded=True)
    same = (target.scheme, target.port) == (url.scheme, url.port)
    upgraded = (url.scheme, target.scheme, target.port) == ("http", "https", 443)
    if target.host != url.host or not (same or upgraded):
        raise UserError(f"{name}: redirects to {target.origin()}; if you trust that, give its URL as the catalog")
    return target


async def _body(response: aiohttp.ClientResponse, name: str) -> bytes:
    if (response.content_length or 0) > MAX_BYTES:
        raise too_large(name, MAX_BYTES)
    pieces, size = [], 0
    async for piece in response.content.iter_any():
        size += len(piece)
        if size > MAX_BYTES:
            raise too_large(name, MAX_BYTES)
        pieces.append(piece)
    return b"".join(pieces)
