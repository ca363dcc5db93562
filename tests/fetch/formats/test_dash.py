import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from edged.fetch.failures import Unsupported
from edged.fetch.formats.dash import rewrite_dash
from edged.fetch.formats.outline import Outline
from edged.fetch.formats.rules import RenditionRule
from edged.net.urls import AllowedHosts

SITE = "https://films.example"
TOP = f"{SITE}/show/top.mpd"
TEMPLATE = '<SegmentTemplate media="$Number$.m4s" duration="4"/>'


def manifest(body, attributes=""):
    names = 'xmlns="urn:mpeg:dash:schema:mpd:2011" xmlns:xlink="http://www.w3.org/1999/xlink"'
    return f'<MPD {names} mediaPresentationDuration="PT0H0M10.0S" {attributes}>{body}</MPD>'


def period(addressing):
    representation = f'<Representation id="v" bandwidth="9">{addressing}</Representation>'
    return f'<Period><AdaptationSet mimeType="video/mp4">{representation}</AdaptationSet></Period>'


def rewrite(text):
    outline = Outline("/s/k/", AllowedHosts(TOP, []))
    return etree.fromstring(rewrite_dash(text.encode(), TOP, outline, RenditionRule(720))), outline


def urls(parts):
    return [part.url.removeprefix(SITE) for part in parts]


def test_nested_base_urls_and_inherited_templates_resolve_to_one_rendition_of_each_kind():
    root, outline = rewrite(
        manifest(f"""
        <BaseURL>{SITE}/cdn/</BaseURL><BaseURL>https://mirror.example/</BaseURL>
        <Period><BaseURL>one/</BaseURL>
          <SegmentTemplate timescale="10" initialization="$RepresentationID$/init.mp4?cost=$$1"/>
          <AdaptationSet contentType="audio" lang="en">
            <SegmentTemplate media="$Bandwidth$-$Time$.m4s">
              <SegmentTimeline><S t="5" d="20" r="1"/><S d="30" r="-1"/></SegmentTimeline>
            </SegmentTemplate>
            <Representation id="a" bandwidth="64"/><Representation id="b" bandwidth="128"/>
          </AdaptationSet>
          <AdaptationSet contentType="video"><BaseURL>../video/</BaseURL>
            <SegmentTemplate media="$RepresentationID$/$Number%03d$.m4s" duration="40" startNumber="7"/>
            <Representation id="hd" height="720"><BaseURL>deep/</BaseURL></Representation>
            <Representation id="uhd" height="2160"/>
          </AdaptationSet>
          <AdaptationSet contentType="image">{TEMPLATE}<Representation id="thumbnails"/></AdaptationSet>
        </Period>""")
    )
    video, audio = outline.tracks
    assert urls(video) == [f"/cdn/video/deep/hd/{number:03}.m4s" for number in (7, 8, 9)]
    assert urls(audio) == [f"/cdn/one/128-{ticks}.m4s" for ticks in (5, 25, 45, 75)]
    assert urls(video[0].needs) == ["/cdn/video/deep/hd/init.mp4?cost=$1"]
    assert [element.get("id") for element in root.iter("{*}Representation")] == ["b", "hd"]
    for_audio, for_video = root.iter("{*}SegmentTemplate")
    assert for_video.get("media").replace("$Number$", "8") == outline.path(video[1])
    assert for_audio.get("media").replace("$Time$", "75") == outline.path(audio[3])
    assert (for_audio.get("timescale"), len(for_audio[0])) == ("10", 2)
    assert for_video.get("initialization") == outline.path(video[0].needs[0])
    assert root.find(".//{*}BaseURL") is None


def test_an_upright_representation_counts_by_its_width():
    upright = "".join(f'<Representation id="{side}" width="{side}" height="{2 * side}"/>' for side in (360, 720, 1080))
    root, _ = rewrite(
        manifest(f'<Period><AdaptationSet contentType="video">{TEMPLATE}{upright}</AdaptationSet></Period>')
    )
    assert [element.get("id") for element in root.iter("{*}Representation")] == ["720"]


def test_segment_lists_and_indexed_files_keep_their_byte_ranges():
    listed = """<BaseURL>all.mp4</BaseURL><SegmentList duration="2"><Initialization range="0-9"/>
        <SegmentURL mediaRange="10-19"/><SegmentURL mediaRange="20-29"/><SegmentURL media="/end.m4s"/></SegmentList>"""
    indexed = '<BaseURL>second.mp4</BaseURL><SegmentBase indexRange="5-50"/>'
    periods = period(listed) + period(indexed).replace("<Period>", '<Period start="PT6S">')
    root, outline = rewrite(manifest(periods))
    [parts] = outline.tracks
    assert urls(parts) == ["/show/all.mp4", "/end.m4s", "/show/second.mp4"]
    assert [(part.start, part.end, part.ranged) for part in parts] == [(0, 4, True), (4, 6, False), (6, 10, True)]
    assert [element.text for element in root.iter("{*}BaseURL")] == ["/s/k/0.mp4", "/s/k/2.mp4"]
    assert root.xpath("//@mediaRange | //@indexRange | //@media") == ["10-19", "20-29", "/s/k/1.m4s", "5-50"]


def test_only_a_segment_at_the_very_end_of_the_stated_duration_may_be_absent():
    for seconds, optional in ((4, [False] * 3), (5, [False, False, True])):
        _, outline = rewrite(manifest(period(TEMPLATE.replace('"4"', f'"{seconds}"'))))
        assert [part.optional for part in outline.tracks[0]] == optional


def test_what_is_not_understood_stays_unless_it_names_a_uri():
    extras = f"""<!-- {SITE} --><?style href="{SITE}"?><Location>next.mpd</Location><UTCTiming value="/time"/>
        <ProgramInformation moreInformationURL="about" lang="en"><Source>{SITE}</Source></ProgramInformation>
        <x:Novel xmlns:x="urn:x" mood="calm" poster="//films.example/p.jpg">text</x:Novel>
        <EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode" value="1"/>"""
    root, _ = rewrite(manifest(extras + period(TEMPLATE)))
    assert [(etree.QName(child).localname, child.keys()) for child in root] == [
        ("ProgramInformation", ["lang"]),
        ("Novel", ["mood"]),
        ("EssentialProperty", ["schemeIdUri", "value"]),
        ("Period", []),
    ]
    assert (root[1].text, b"films.example" in etree.tostring(root)) == ("text", False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (manifest(period(TEMPLATE), 'type="dynamic"'), "live"),
        (manifest(period("<ContentProtection/>" + TEMPLATE)), "DRM"),
        ('<!DOCTYPE MPD [<!ENTITY a "b">]>' + manifest("&a;"), "entities"),
        (manifest("<a>" * 20 + "</a>" * 20), "nested"),
        (manifest('<Period xlink:href="ad.xml"/>'), "remote"),
        (manifest(period("<BaseURL>https://other.example/a.mp4</BaseURL>")), "allowed_hosts"),
        (manifest(period(TEMPLATE.replace("/>", ' timescale="9999999999"/>'))), "more than"),
        (manifest(period(TEMPLATE.replace('"4"', '"0"'))), "no duration"),
        (manifest(period(TEMPLATE.replace("Number", "Mood"))), "placeholder"),
        (manifest(period(TEMPLATE)).replace("PT0H0M10.0S", "soon"), "malformed duration"),
        (
            manifest(period(TEMPLATE.replace("$Number$", "$Bandwidth$" * 999))).replace(
                '"9"', f'"{"9" * 20}.{"0" * 99999}"'
            ),
            "expand",
        ),
        (manifest("<Period>"), "well-formed"),
        ("<html/>", "not a DASH"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_cached_gets_a_clear_refusal(text, cause, monkeypatch):
    monkeypatch.setattr("edged.fetch.formats.outline.MAX_PARTS", 100)
    with pytest.raises(Unsupported, match=cause):
        rewrite(text)


NAMES = "BaseURL SegmentTemplate SegmentList SegmentBase SegmentURL Initialization SegmentTimeline S Period Novel"
KEYS = "media initialization sourceURL index range duration timescale t d r startNumber xlink:href x"
texts = st.sampled_from([f"{SITE}/x", "//films.example/$Time$", "$Number$.m4s", "../y", "3", "-1", "0", "1.5", ""])
attributes = st.dictionaries(st.sampled_from(KEYS.split()), texts, max_size=3)


def element(name, attributes, inner):
    pairs = " ".join(f'{key}="{value}"' for key, value in attributes.items())
    return f"<{name} {pairs}>{' '.join(inner)}</{name}>"


trees = st.recursive(
    texts, lambda inner: st.builds(element, st.sampled_from(NAMES.split()), attributes, st.lists(inner)), max_leaves=6
)


@given(trees, trees, trees)
def test_any_manifest_is_refused_or_names_only_the_edge(outer, inner, more):
    try:
        root, outline = rewrite(manifest(outer + period(f"{inner} {more}")))
    except Unsupported:
        return
    assert b"films.example" not in etree.tostring(root)
    assert all(part.url.startswith(SITE) and part.start < part.end for track in outline.tracks for part in track)


@pytest.mark.parametrize("addressing", [TEMPLATE, "<BaseURL>all.mp4</BaseURL>"])
def test_a_recording_that_keeps_the_broadcasts_clock_is_as_long_as_it_says(addressing):
    _, usual = rewrite(manifest(period(addressing)))
    _, late = rewrite(manifest(period(addressing).replace("<Period>", '<Period start="PT1H">')))
    assert [(p.url, p.start, p.end) for p in late.tracks[0]] == [(p.url, p.start, p.end) for p in usual.tracks[0]]


def kept(*sets):
    inner = "".join(f'<AdaptationSet mimeType="video/mp4">{TEMPLATE}{members}</AdaptationSet>' for members in sets)
    root, outline = rewrite(manifest(f"<Period>{inner}</Period>"))
    names = [element.get("id") for element in root.iter("{*}Representation")]
    assert len(outline.tracks) == len(names)
    return names


def test_a_trick_mode_or_an_upper_layer_is_passed_over_and_never_kept_without_what_it_rests_on():
    trick = '<EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode" value="1"/>'
    base, upper = '<Representation id="b" height="360"/>', '<Representation id="u" height="720" dependencyId="b"/>'
    assert kept(base + upper, trick + '<Representation id="t" height="720"/>') == ["b"]
    assert kept(base.replace("/>", ' codecs="hvc1"/>'), upper) == ["b", "u"]
