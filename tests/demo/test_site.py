"""The demo's site is in the wheel, so it holds only what the demo uses. The rest of the mock is in tests/rigs."""

import ast
import dataclasses
import re
from collections import Counter
from pathlib import Path

import pytest

from edged import demo
from edged.demo import library
from edged.demo.site import DemoSite
from edged.demo.site_videos import DemoVideo
from edged.sources.config import SourceConfig, named
from edged.sources.sync.load import load_source

DEMO = Path(demo.__file__).parent


@pytest.fixture
def videos(tmp_path, monkeypatch):
    def blank_clip(folder, seconds, variant):
        folder.mkdir()
        (folder / "video.mp4").write_bytes(bytes(seconds))
        return folder

    monkeypatch.setattr(library, "make_clip", blank_clip)
    return library.make_library(tmp_path, 1_700_000_000)


async def test_a_sync_lists_the_whole_library_with_its_media_and_captions(videos):
    async with DemoSite((1000, 10)) as site:
        site.videos = {video.uuid: video for video in videos}
        entries = (await load_source(named([SourceConfig(url=site.url)])[0])).entries
    listed = {entry.title: (entry.url.endswith(".m3u8"), len(entry.captions), entry.duration) for entry in entries}
    assert listed == {video.name: (video.hls, len(video.captions), video.seconds) for video in videos}


def test_the_library_varies_every_field_of_a_video(videos):
    fields = [field.name for field in dataclasses.fields(DemoVideo)]
    assert [name for name in fields if len({getattr(video, name) for video in videos}) == 1] == []


def test_the_product_uses_every_function_and_class_of_the_demo():
    users = [*DEMO.glob("*.py"), DEMO.parent / "commands/demo.py"]
    mentions = Counter(word for path in users for word in re.findall(r"\w+", path.read_text("utf-8")))
    nodes = (node for path in DEMO.glob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef)}
    assert "DemoSite" in defined
    assert [name for name in defined if mentions[name] == 1 and not name.startswith("__")] == []
