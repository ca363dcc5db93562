"""Loads a catalog from a file or a URL without blocking the event loop."""

import asyncio
from contextlib import aclosing
from pathlib import Path

from yarl import URL

from edged.errors import UserError
from edged.net.urls import absolute_url, on_the_wire
from edged.sources.access import Access
from edged.sources.catalogs.reader import MAX_BYTES, parse_catalog, read_catalog
from edged.sources.client import ListingClient
from edged.sources.config import SourceConfig, is_url
from edged.sources.entry import Entry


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
    route = Access(SourceConfig(url=str(url))).at_home()
    try:
        async with aclosing(ListingClient(route, None)) as client, client.open(str(url)) as answer:
            data, base = await answer.body(MAX_BYTES), str(on_the_wire(answer.url))
    except UserError as error:
        problem = str(error).replace(f"{url.host_port_subcomponent} ", "the server ", 1)
        raise UserError(f"{name}: {problem}") from None
    return await asyncio.to_thread(parse_catalog, bytes(data), name, need_urls=need_urls, base_url=base)
