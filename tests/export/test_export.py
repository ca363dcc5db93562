import asyncio
import json
import re
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from edged.commands.export import command
from edged.errors import UserError
from edged.export import folder as export_folder
from edged.export.folder import RECORD, update_folder
from edged.export.layout import files_of, label
from edged.web.video import LibraryVideo
from tests.playback.conftest import edge, origin

__all__ = ["edge", "origin"]

SITE = "http://edge.home:8080"
CATALOG = """id,url,title,series,season,episode,released,duration,thumbnail
film,http://tube.example/film.mp4?key=secret,Dune: Part 2,,,,2024-03-01,9960,http://tube.example/film.jpg
e3,http://tube.example/a/master.m3u8,Tide Pools S01E03 - Crabs,Tide Pools,1,3,2020-05-02,1500,
extra,http://tube.example/extra.mp4,Making of,Tide Pools,,,,,
r2,http://tube.example/r2.mp4,Old Roads S02E05,,,,,,
r3,http://tube.example/r3.mp4,Old Roads S02E1000,,,,,,
"""


def export(folder, *flags):
    return CliRunner().invoke(command, [str(folder), *map(str, flags)], catch_exceptions=False).output


def tree(folder):
    """The files, with the tags in their names left out."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != RECORD)
    return {re.sub(r" \[\w+\]", "", str(path.relative_to(folder))): path for path in files}


def facts(path):
    root = ElementTree.parse(path).getroot()
    return {"": root.tag} | {element.tag: element.text for element in root.iter() if not len(element)}


def films(**titles):
    return files_of([LibraryVideo(video, title, f"/v/{video}") for video, title in titles.items()], SITE)


def test_a_catalog_becomes_shows_and_films_that_name_only_the_edge(tmp_path):
    (catalog := tmp_path / "catalog.csv").write_text(CATALOG)
    output = export(tmp_path / "out", "--catalog", catalog, "--base-url", f"{SITE}/")
    assert "1 film, and 4 episodes of 2 shows" in output and "12 written" in output
    files = tree(tmp_path / "out")
    assert {name: path.read_text() for name, path in files.items() if name.endswith(".strm")} == {
        "Films/Dune (2024)/Dune (2024).strm": f"{SITE}/v/film/play.mp4\n",
        "Shows/Old Roads/Season 02/Old Roads S02E05.strm": f"{SITE}/v/r2/play.mp4\n",
        "Shows/Old Roads/Season 02/Old Roads S02E1000.strm": f"{SITE}/v/r3/play.mp4\n",
        "Shows/Tide Pools/Season 00/Tide Pools S00E01.strm": f"{SITE}/v/extra/play.mp4\n",
        "Shows/Tide Pools/Season 01/Tide Pools S01E03.strm": f"{SITE}/v/e3/play.m3u8\n",
    }
    assert facts(files["Films/Dune (2024)/Dune (2024).nfo"]) == {
        **{"": "movie", "title": "Dune: Part 2", "uniqueid": "film", "lockdata": "true", "year": "2024"},
        **{"premiered": "2024-03-01", "thumb": f"{SITE}/thumbnails/ZmlsbQ.jpg"},
        **{"runtime": "166", "durationinseconds": "9960"},
    }
    episode = facts(files["Shows/Tide Pools/Season 01/Tide Pools S01E03.nfo"])
    assert [episode[key] for key in ("", "title", "season", "episode")] == ["episodedetails", "Crabs", "1", "3"]
    assert facts(files["Shows/Tide Pools/tvshow.nfo"])["title"] == "Tide Pools"
    assert not any("tube.example" in path.read_text() for path in files.values())


async def test_without_a_catalog_it_asks_the_edge_and_the_files_play(edge, origin, tmp_path):
    film = edge.add("a/b", 100, "1.mp4", title="Lecture", series="Course", episode=4)
    await edge.start(policy="lru")
    await asyncio.to_thread(export, tmp_path / "out", "--base-url", edge.url)
    address = tree(tmp_path / "out")["Shows/Course/Season 01/Course S01E04.strm"].read_text()
    assert origin.log == []
    assert (await edge.get(address.strip().removeprefix(edge.url))).body == film
    refusals = {origin.url: "not as an edge does", "edge.home": "is not the edge's address"}
    for site, words in refusals.items():
        origin.files["videos.jsonl"] = b"<html>"
        with pytest.raises(UserError, match=words):
            await asyncio.to_thread(export, tmp_path / "other", "--base-url", site)
    assert not (tmp_path / "other").exists()


def test_a_second_run_changes_only_its_own_files(tmp_path):
    update_folder(tmp_path, films(a="Stays", b="Goes", c="Renamed", d="Edited", e="Has a poster"))
    before = tree(tmp_path)
    before["Films/Edited/Edited.nfo"].write_text("mine")
    before["Films/Has a poster/Has a poster.nfo"].with_name("poster.jpg").write_text("mine")
    (tmp_path / "Films/Holiday.strm").write_text("mine")
    written = before["Films/Stays/Stays.strm"].stat()
    outcomes = update_folder(tmp_path, films(a="Stays", c="New name", d="Edited"))
    assert outcomes == {"unchanged": 3, "written": 2, "removed": 6, "left": 1}
    after = tree(tmp_path)
    assert {name for name, path in after.items() if path.read_text() == "mine"} == {
        *("Films/Edited/Edited.nfo", "Films/Has a poster/poster.jpg", "Films/Holiday.strm")
    }
    assert len(after) == 8 and len(list((tmp_path / "Films").iterdir())) == 5
    assert after["Films/Stays/Stays.strm"].stat().st_ino == written.st_ino


def test_an_export_that_was_cut_short_is_cleared_up_by_the_next(tmp_path, monkeypatch):
    def write_one(path, content, write=export_folder._write):
        write(path, content)
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(export_folder, "_write", write_one)
        update_folder(tmp_path, films(a="First"))
    assert update_folder(tmp_path, films(b="Second")) == {"removed": 1, "written": 2}


def test_neither_a_link_nor_a_changed_record_leads_out_of_the_folder(tmp_path):
    out, elsewhere = tmp_path / "out", tmp_path / "elsewhere"
    update_folder(out, films(a="Film"))
    (out / "Films").rename(elsewhere)
    (out / "Films").symlink_to(elsewhere)
    assert update_folder(out, films(b="Other")) == {"left": 4}
    assert list(tree(elsewhere)) == ["Film/Film.nfo", "Film/Film.strm"]
    for record in ("{", json.dumps({"version": 1, "files": {"Films/../../x.nfo": ["0"]}})):
        (out / RECORD).write_text(record)
        with pytest.raises(UserError, match="is damaged"):
            update_folder(out, films(a="Film"))


PIECES = [
    "..",
    "/",
    "\\",
    "CON",
    "\0",
    "]]>&<",
    "映" * 99,
    "-trailer",
    "s1e2",
    " ",
    "\n",
    "\u202e\uffff",
    ':*?"|',
    "e\u0301",
]


@given(st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_title_gives_plain_distinct_names_and_sound_xml(text):
    videos = [LibraryVideo(video, text, "/v/x", show=text * (video > "b"), description=text) for video in "abcd"]
    files = dict(files_of(videos, SITE))
    assert len(files) == 8 + bool(text)
    for name, content in files.items():
        assert export_folder._OWN_PATH.fullmatch(name) and not re.search(r'[\\:*?"<>|\x00-\x1f]|\.\.', name)
        assert max(len(part.encode()) for part in name.split("/")) < 143  # the least that a file system takes
        if name.endswith(".nfo"):
            ElementTree.fromstring(content)


def test_a_description_cannot_make_jellyfin_load_a_picture_and_a_name_is_not_misread():
    plot = "1 < 2! <img src=//tube.example/a> ![x](//tube.example/b)"
    (_, nfo), _ = files_of([LibraryVideo("a", "A", "/v/a", description=plot)], SITE)
    written = ElementTree.fromstring(nfo).findtext("plot")
    assert "<img" not in written and "![" not in written and written.replace("\N{WORD JOINER}", "") == plot
    assert label("A sample of S02E01 [imdbid-tt1], don't") == "A of imdbid tt1 dont"
