import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.fetch.failures import Unsupported
from edged.fetch.formats.hls import HlsRewriter
from edged.fetch.formats.outline import Outline
from edged.fetch.formats.rules import RenditionRule
from edged.net.urls import AllowedHosts

SITE = "https://films.example"
TOP = f"{SITE}/show/top.m3u8?token=t%2B1"
MASTER = """#EXTM3U
#EXT-X-INDEPENDENT-SEGMENTS
#EXT-X-SESSION-DATA:DATA-ID="poster",URI="poster.json"
#EXT-X-CONTENT-STEERING:SERVER-URI="/steer"
#EXT-X-SESSION-KEY:METHOD=AES-128,URI="key"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="hi",NAME="English, UK",URI="en.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="hi",NAME="Deutsch",URI="../de.m3u8",X-LOGO="//logos.example/de"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="lo",NAME="English",URI="en-lo.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="English",URI="/subs/en"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="c",NAME="CC",INSTREAM-ID="CC1"
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9,RESOLUTION=1280x720,URI="720-i.m3u8"
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=99,RESOLUTION=3840x2160,URI="2160-i.m3u8"
#EXT-X-IMAGE-STREAM-INF:BANDWIDTH=1,URI="thumbnails.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=64,CODECS="mp4a.40.2"
sound.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=800,RESOLUTION=640x360,AUDIO="lo"
360.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=3000,RESOLUTION=1280x720,CODECS="hvc1.1"
720-hevc.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=2500,RESOLUTION=1280x720,CODECS="avc1.64,mp4a",AUDIO="hi",SUBTITLES="s",CLOSED-CAPTIONS="c"
https://films.example/720.m3u8?sig=%7e
#EXT-X-STREAM-INF:BANDWIDTH=16000,RESOLUTION=3840x2160
2160.m3u8
"""


def rewrite(*playlists, rule=None):
    outline = Outline("/s/k/", AllowedHosts(TOP, []))
    rewriter = HlsRewriter(outline, rule or RenditionRule(1080))
    return [rewriter.rewrite(text.encode(), TOP).decode() for text in playlists][-1], outline


def media(*lines):
    return "\n".join(["#EXTM3U", *lines, "#EXT-X-ENDLIST", ""])


def test_a_master_keeps_one_variant_with_all_its_tracks_and_no_extras():
    text, outline = rewrite(MASTER)
    assert [part.url.removeprefix(SITE) for part in outline.playlists] == [
        "/720.m3u8?sig=%7e",
        "/show/en.m3u8",
        "/de.m3u8",
        "/subs/en",
        "/show/720-i.m3u8",
    ]
    assert text.splitlines() == [
        "#EXTM3U",
        "#EXT-X-INDEPENDENT-SEGMENTS",
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="hi",NAME="English, UK",URI="/s/k/1.m3u8"',
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="hi",NAME="Deutsch",URI="/s/k/2.m3u8"',
        '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="English",URI="/s/k/3.m3u8"',
        '#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="c",NAME="CC",INSTREAM-ID="CC1"',
        '#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9,RESOLUTION=1280x720,URI="/s/k/4.m3u8"',
        next(line for line in MASTER.splitlines() if "avc1" in line),
        "/s/k/0.m3u8",
    ]


@pytest.mark.parametrize(
    ("rule", "chosen"), [(RenditionRule(), "2160"), (RenditionRule(2160, 1000), "360"), (RenditionRule(100), "360")]
)
def test_the_variant_is_the_best_within_the_caps_or_else_the_smallest_picture(rule, chosen):
    assert rewrite(MASTER, rule=rule)[1].playlists[0].url == f"{SITE}/show/{chosen}.m3u8"


def test_an_upright_variant_counts_by_its_width():
    variants = (
        f"#EXT-X-STREAM-INF:BANDWIDTH={side},RESOLUTION={side}x{2 * side}\n{side}.m3u8\n" for side in (480, 1080, 2160)
    )
    assert rewrite("#EXTM3U\n" + "".join(variants))[1].playlists[0].url == f"{SITE}/show/1080.m3u8"


def test_segments_keys_and_maps_point_at_the_edge_and_byte_ranges_share_one_file():
    text, outline = rewrite(
        media(
            '#EXT-X-KEY:METHOD=AES-128,URI="/keys?id=1",IV=0x01',
            '#EXT-X-MAP:URI="all.mp4",BYTERANGE="100@0"',
            *("#EXTINF:2.5,", "#EXT-X-BYTERANGE:50@100", "all.mp4"),
            *("#EXTINF:2.5,", "#EXT-X-BYTERANGE:70", "./all.mp4"),
            "#EXT-X-KEY:METHOD=NONE",
            *("#EXT-X-GAP", "#EXTINF:1,", "//films.example/last.ts"),
        ).replace("\n", "\r\n")
    )
    assert text == media(
        '#EXT-X-KEY:METHOD=AES-128,URI="/s/k/0.key",IV=0x01',
        '#EXT-X-MAP:URI="/s/k/1.mp4",BYTERANGE="100@0"',
        *("#EXTINF:2.5,", "#EXT-X-BYTERANGE:50@100", "/s/k/1.mp4"),
        *("#EXTINF:2.5,", "#EXT-X-BYTERANGE:70", "/s/k/1.mp4"),
        "#EXT-X-KEY:METHOD=NONE",
        *("#EXT-X-GAP", "#EXTINF:1,", "/s/k/2.ts"),
    )
    [[shared, last]] = outline.tracks
    assert (shared.ranged, shared.end, [part.url for part in shared.needs]) == (True, 5, [f"{SITE}/keys?id=1"])
    assert (last.url, last.start, last.optional, last.needs) == (f"{SITE}/last.ts", 5, True, (shared,))


def test_what_is_not_understood_stays_unless_it_names_a_uri():
    kept = ["# Ünïcode comment", "#EXT-X-NOVEL:odd text, a=b", '#EXT-X-KEY:METHOD=AES-128,URI="data:;base64,AA//"']
    dropped = [
        '#EXT-X-NOVEL:URI="relative"',
        '#EXT-X-DATERANGE:ID="ad",X-ASSET-LIST="list.json"',
        '#EXT-X-PART:DURATION=1,URI="part.ts"',
        "#EXTVLCOPT:input-slave=https://films.example/x",
    ]
    text, _ = rewrite(media(*kept, *dropped, '#EXTINF:2 logo="http://logos.example",Name', "a.ts"))
    assert text == media(*kept, "#EXTINF:2,", "/s/k/0.ts")


def test_variables_are_filled_in_before_anything_is_checked():
    master = '#EXTM3U\n#EXT-X-DEFINE:NAME="dir",VALUE="/far"\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{$dir}/v.m3u8'
    child = media('#EXT-X-DEFINE:IMPORT="dir"', '#EXT-X-DEFINE:QUERYPARAM="token"', "{$dir}/a.ts?t={$token}")
    text, outline = rewrite(master, child)
    assert (text, outline.tracks[0][0].url) == (media("/s/k/1.ts"), f"{SITE}/far/a.ts?t=t+1")


@pytest.mark.parametrize(
    ("playlists", "cause"),
    [
        (["#EXTM3U\n#EXTINF:2,\na.ts"], "live"),
        (["#EXTM3U\n#EXT-X-PLAYLIST-TYPE:EVENT\n#EXTINF:2,\na.ts"], "live"),
        ([media('#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://x",KEYFORMAT="com.apple.streamingkeydelivery"')], "DRM"),
        ([MASTER.replace("METHOD=AES-128", 'METHOD=SAMPLE-AES-CTR,KEYFORMAT="urn:uuid:edef8ba9"')], "DRM"),
        ([MASTER, MASTER], "another master"),
        ([MASTER, "<html>"], "neither HLS nor DASH"),
        ([media("https://other.example/a.ts")], "allowed_hosts"),
        ([media('#EXT-X-KEY:METHOD=AES-128,URI="https://other.example/k"')], "allowed_hosts"),
        ([media("file:///a.ts")], "not a valid http"),
        ([media("#EXTINF:nan,", "a.ts")], "not a number"),
        ([media('#EXT-X-MAP:URI="a"b"')], "malformed"),
        ([media("#EXTINF:99999999999,", "a.ts")], "impossible times"),
        ([media("#\0a.ts")], "control"),
        ([media(f'#EXT-X-DEFINE:NAME="a",VALUE="{"x" * 9000}"', "{$a}" * 9000)], "longer than"),
        ([media(*map(str, range(101)))], "more than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_cached_gets_a_clear_refusal(playlists, cause, monkeypatch):
    monkeypatch.setattr("edged.fetch.formats.outline.MAX_PARTS", 100)
    with pytest.raises(Unsupported, match=cause):
        rewrite(*playlists)


tags = st.sampled_from(["KEY", "MAP", "MEDIA", "STREAM-INF", "I-FRAME-STREAM-INF", "DEFINE", "NOVEL"])
values = st.sampled_from([f'"{SITE}/x"', f"{SITE}/y", '"//films.example/z"', '"r.ts"', '""', "1", '"{$a}"', "AUDIO"])
attributes = st.lists(st.tuples(st.sampled_from(["URI", "uri", "X-URL", "TYPE", "NAME", "VALUE", "X"]), values))
lines = st.one_of(
    st.builds(lambda tag, pairs: f"#EXT-X-{tag}:" + ",".join(map("=".join, pairs)), tags, attributes),
    values,
    st.sampled_from([*MASTER.splitlines(), "#EXTINF:1,"]),
    st.text(max_size=8),
)


@given(st.lists(lines, max_size=8), st.sampled_from(["\n", "\r", "\r\n", "\n "]))
def test_any_playlist_is_refused_or_names_only_the_edge(lines, separator):
    try:
        text, outline = rewrite(media(separator.join(lines)))
    except Unsupported:
        return
    named = re.findall(r'(?i)UR[IL]="?([^",\n]+)', text) + [line for line in text.split("\n") if line[:1] not in "#"]
    assert set(named) <= {outline.path(part) for part in outline.parts.values()}
    assert "films.example" not in text


def rewritten(data):
    return HlsRewriter(Outline("/s/k/", AllowedHosts(TOP, [])), RenditionRule()).rewrite(data, TOP).decode()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("opening", ["", "# made by a script\n#EXTM3U\n", "\n\n#EXTM3U \n"])
def test_a_playlist_with_an_odd_opening_is_rewritten_and_gets_the_proper_one(opening, encoding):
    text = rewritten(f"{opening}#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{SITE}/a.ts\n#EXT-X-ENDLIST".encode(encoding))
    assert (text.splitlines()[0], text.count("#EXTM3U"), SITE in text) == ("#EXTM3U", 1, False)
    assert "/s/k/0.ts" in text


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        (["get.php?file=0.ts", "get?n=1", "2.png", "3.m3u8", "get?f=4.aac&t=1"], "0.ts 1.ts 2.ts 3.ts 4.aac"),
        (['#EXT-X-MAP:URI="init"', "get.php?n=1", "2.mp4"], "0.mp4 1.m4s 2.mp4"),
    ],
)
def test_every_segment_gets_an_extension_of_media(lines, names):
    assert re.findall(r"/s/k/([\w.]+)", rewritten(media(*lines).encode())) == names.split()


def test_subtitles_that_a_script_serves_are_not_called_transport_streams():
    master = '#EXTM3U\n#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",URI="s"\n#EXT-X-STREAM-INF:SUBTITLES="s"\nv'
    outline = Outline("/s/k/", AllowedHosts(TOP, []))
    rewriter = HlsRewriter(outline, RenditionRule())
    for text in (master, media("picture"), media("words")):
        rewriter.rewrite(text.encode(), TOP)
    assert [track[0].name.partition(".")[2] for track in outline.tracks] == ["ts", "vtt"]


def test_a_key_in_a_plain_file_is_no_drm_and_a_licence_server_beside_it_is_dropped():
    plain = '#EXT-X-KEY:METHOD=SAMPLE-AES-CTR,KEYFORMAT="identity",URI="key.bin"'
    licensed = '#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://x",KEYFORMAT="com.apple.streamingkeydelivery"'
    text = rewritten(media(licensed, plain, "0.m4s").encode())
    assert (text.count("#EXT-X-KEY"), 'URI="/s/k/0.key"' in text) == (1, True)
    with pytest.raises(Unsupported, match="DRM"):
        rewritten(media(plain, "0.m4s", licensed, "1.m4s").encode())
