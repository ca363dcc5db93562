import pytest

from edged.fetch.failures import Unsupported
from edged.fetch.members.captions import to_webvtt

SRT = "1\n00:00:01,500 --> 00:00:02,000\n<i>Café</i>\n12\n\n2\n01:00:03,000 --> 01:00:04,250\nTwo\n"
VTT = "WEBVTT\n\n00:00:01.500 --> 00:00:02.000\n<i>Café</i>\n12\n\n01:00:03.000 --> 01:00:04.250\nTwo\n\n"


@pytest.mark.parametrize(
    "data",
    [
        SRT.encode(),
        SRT.replace("\n", "\r\n").encode("utf-8-sig"),
        SRT.replace("\n", "\r").encode("utf-16"),
        SRT.encode("cp1252"),
        SRT.replace("\n\n", "\n").encode(),
        SRT.replace("00:00:01,500 --> ", "0:0:1.5-->").replace("2,000", "2,000 X1:10 X2:20").encode(),
        SRT.replace("Two", '{\\an8}<font color="red">Two</font>').encode(),
        VTT.encode(),
        VTT.replace("WEBVTT", "WEBVTT\n\nSTYLE\n::cue { background: url(http://origin/x) }\n\nNOTE a").encode(),
    ],
    ids=["plain", "windows", "utf-16", "code page", "no blanks", "loose times", "styled", "vtt", "vtt with a style"],
)
def test_captions_in_any_usual_spelling_become_the_same_webvtt(data):
    assert to_webvtt(data).decode() == VTT


def test_a_cues_place_on_the_screen_is_kept():
    assert b"02.000 line:10% align:start\n" in to_webvtt(b"WEBVTT\n\n00:01.000 --> 00:02.000 line:10% align:start\nA")


@pytest.mark.parametrize("data", [b"", b"<html>Not found</html>", b'{"error": 1}', bytes(range(256))])
def test_what_holds_no_cues_is_refused(data):
    with pytest.raises(Unsupported):
        to_webvtt(data)
