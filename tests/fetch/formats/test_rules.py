import pytest

from edged.fetch.formats.rules import Rendition, RenditionRule

USUAL = Rendition(720, 900, "avc1.64001f,mp4a.40.2")


@pytest.mark.parametrize(
    "other",
    [
        Rendition(720, 1200, "avc1.64001f,ac-3"),
        Rendition(1080, 2000, "avc1.640028,ec-3"),
        Rendition(1080, 2000, "avc1.6E0028,mp4a.40.2"),
        Rendition(1080, 2000, "hvc1.2.4.L123.B0,mp4a.40.2"),
        Rendition(1080, 2000, "dvh1.05.03,mp4a.40.2"),
        Rendition(1080, 2000, "av01.0.08M.08,opus"),
        Rendition(1080, 2000, USUAL.codecs, is_special=True),
        Rendition(0, 2000, "mp4a.40.2"),
        Rendition(2160, 9000, USUAL.codecs),
    ],
)
def test_what_every_player_decodes_goes_before_a_better_picture(other):
    assert [RenditionRule(1080).choose(pair) for pair in ([USUAL, other], [other, USUAL])] == [0, 1]


def test_without_a_usual_rendition_the_nearest_to_one_is_taken():
    choose = RenditionRule(1080).choose
    assert choose([Rendition(1080, 9, "hvc1"), Rendition(720, 5, "vp09.00.31.08")]) == 1
    assert choose([Rendition(1080, 9, "hvc1,ac-3"), Rendition(720, 5, "avc1.64001f,ac-3")]) == 1
    assert choose([Rendition(0, 5, "avc1.64001f"), Rendition(0, 9, "mp4a.40.2")]) == 0
