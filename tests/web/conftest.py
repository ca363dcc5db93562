import io
from urllib.parse import parse_qs, urlsplit

import lxml.html
import pytest
from msgspec.structs import replace
from PIL import Image

from edged.web.routes import THUMBNAILS
from tests.playback.conftest import edge, origin

__all__ = ["edge", "origin"]


class Library:
    """The edge, as a visitor of its pages meets it."""

    def __init__(self, edge):
        self.edge = edge

    @staticmethod
    def image(form="JPEG", size=(64, 36), colour="teal", mode="RGB", **options):
        Image.new(mode, size, colour).save(out := io.BytesIO(), form, **options)
        return out.getvalue()

    def add(self, video, picture=None, content=10, path=None, **fields):
        """`picture` is the bytes of its thumbnail at the origin."""
        edge = self.edge
        data = edge.add(video, content, path or f"{len(edge.entries)}.mp4", **fields)
        if picture is not None:
            edge.origin.files[path := f"pictures/{len(edge.entries)}"] = picture
            edge.entries[video] = replace(edge.entries[video], thumbnail=f"{edge.origin.url}/{path}")
        return data

    async def page(self, path, status=200):
        answer = await self.edge.get(path)
        assert (answer.status, answer.content_type) == (status, "text/html")
        return lxml.html.fromstring(answer.body.decode())

    async def listed(self, path, within="//ul[@class='grid']"):
        links = (await self.page(path)).xpath(f"{within}//li/a/@href")
        return [value for link in links for (value,) in parse_qs(urlsplit(link).query).values()]

    async def pictured(self):
        """Wait until the thumbnails of the present catalog have been fetched."""
        await self.edge.until(lambda: self.edge.app[THUMBNAILS].finished == self.edge.live.catalog.entries().digest)


@pytest.fixture
def library(edge, monkeypatch):
    monkeypatch.setattr("edged.thumbnails.sync.PAUSE_SECONDS", 0)
    monkeypatch.setattr("edged.thumbnails.sync.CHECK_SECONDS", 0.01)
    monkeypatch.setattr("edged.thumbnails.sync.BYTES_PER_SECOND", 1e12)
    return Library(edge)
