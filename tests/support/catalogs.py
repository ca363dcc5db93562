"""Reads a catalog from its bytes."""

import io

from edged.sources.catalogs.reader import open_catalog, read_entries


def parse_catalog(data, name, *, need_urls=True, base_url=""):
    text = open_catalog(io.BufferedReader(io.BytesIO(data)), name)
    return read_entries(text, need_urls=need_urls, base_url=base_url)
