from urllib.parse import urljoin

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.fetch.urls import parts_path, video_of
from edged.net.faults import BadLink, Forbidden
from edged.net.urls import AllowedHosts, on_the_wire, resolve

BASE = "http://films.example/a/b/top.m3u8?token=1"
segments = st.lists(st.sampled_from(["x", "y.ts", ".", "..", "..z", "%2e"]), max_size=5).map("/".join)


@given(st.sampled_from(["", "/", "./"]), segments, st.sampled_from(["", "?q=a/../b"]))
def test_references_resolve_as_the_standard_library_has_it(lead, path, query):
    assert resolve(BASE, lead + path + query) == urljoin(BASE, lead + path + query)


def test_resolving_keeps_what_a_signature_covers():
    assert resolve("https://h.example/a//b/top", "c//d.ts?x=%7e+#frag") == "https://h.example/a//b/c//d.ts?x=%7e+"
    assert resolve("https://h.example", "//other.example/x") == "https://other.example/x"
    assert resolve("https://h.example", "x") == "https://h.example/x"


HOSTS = AllowedHosts(BASE, ["CDN.example", "*.edge.example", "ported.example:8443", "tls.example:443"])


@pytest.mark.parametrize(
    "site",
    ["https://films.example", "http://cdn.example:80", "http://a.b.edge.example", "https://ported.example:8443"],
)
def test_the_videos_own_host_and_the_owners_patterns_are_allowed(site):
    HOSTS.check(target := on_the_wire(f"{site}/a b/é%2f?x=%7e"))
    assert target.raw_path_qs == "/a%20b/%C3%A9%2f?x=%7e"


@pytest.mark.parametrize(
    "url",
    [
        "http://films.example:8080/",
        "http://films.example.other.example/",
        "http://films.example@other.example/",
        "http://notedge.example/",
        "http://ported.example/",
        "ftp://films.example/",
        "file:///films.example",
        "http:///x",
        "http://[/",
        "http://films.example:x/",
    ],
)
def test_any_other_address_is_refused(url):
    with pytest.raises((BadLink, Forbidden)):
        HOSTS.check(on_the_wire(url))


@given(st.text(min_size=1))
def test_an_id_comes_back_from_its_path(video):
    _, _, key, name = parts_path(video).split("/")
    assert (video_of(key), name) == (video, "")
