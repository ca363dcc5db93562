"""The address guard, with a fake resolver. Nothing here opens a connection."""

import pytest
from yarl import URL

from edged.errors import UserError
from edged.net.faults import Forbidden
from edged.sources.access import Access
from edged.sources.config import CatalogSetting, SourceConfig, named
from edged.sources.health import starting

PUBLIC = "93.184.216.34"
INSIDE = [
    *("127.0.0.1", "10.1.2.3", "172.16.0.9", "192.168.1.1", "100.64.0.1", "169.254.7.7", "0.0.0.0", "224.0.0.1"),
    *("::1", "::", "fe80::1", "fd00::1", "fec0::1", "::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::7f00:1", "2002:a00:1::"),
]


class FakeResolver:
    def __init__(self, *addresses):
        self.addresses = addresses

    async def resolve(self, host, port, family):
        return [{"hostname": host, "host": address, "port": port} for address in self.addresses]


def access(url="https://tube.example/", **options):
    return Access(SourceConfig(url=url, **options))


async def reaches(access, host, *addresses):
    try:
        access.check(URL.build(scheme="http", host=host))
        if addresses:
            await access.resolver(FakeResolver(*addresses)).resolve(host, 80)
    except Forbidden:
        return False
    return True


@pytest.mark.parametrize("address", INSIDE)
async def test_a_public_source_leads_to_no_inner_address_by_number_or_by_name(address):
    assert not await reaches(access(), address)
    assert not await reaches(access(), "cdn.example", PUBLIC, address)
    assert not await reaches(access(), "tube.example", address)  # its own name may be rebound
    assert await reaches(access(), "cdn.example", PUBLIC, "2606:2800:220:1::1", "64:ff9b::5db8:d822")


@pytest.mark.parametrize("host", ["127.1", "2130706433", "0x7f.1", "0177.0.0.1", "localhost.", "router", "nas.local"])
async def test_other_spellings_of_an_inner_host_are_refused_before_any_lookup(host):
    assert not await reaches(access(), host)


async def test_a_source_in_the_network_leads_no_further_in_than_itself():
    nas = access("http://nas.local/feed.xml")
    assert await reaches(nas, "192.168.1.9")
    assert await reaches(nas, "nas.local", "fe80::1")
    assert await reaches(nas, "media.lan", "10.0.0.2")
    assert not await reaches(nas, "127.0.0.1")
    assert not await reaches(nas, "cdn.example", "10.0.0.2")
    assert not await reaches(access("http://127.0.0.1:9000"), "169.254.7.7")


async def test_what_an_inner_source_names_on_a_public_host_cannot_lead_back_in():
    listed = access("/etc/edged/feeds.opml")
    assert await reaches(listed.starting_at("http://192.168.1.9/feed"), "192.168.1.10")
    assert not await reaches(listed.starting_at("https://feeds.example/a"), "192.168.1.10")


async def test_the_owner_may_say_that_a_public_name_is_private():
    assert await reaches(access(private=True), "cdn.example", "10.0.0.2")
    assert not await reaches(access(private=True), "cdn.example", "169.254.7.7")


async def test_the_catalog_setting_keeps_the_hosts_that_its_owner_named():
    assert await reaches(
        Access(CatalogSetting(url="catalog.csv")).starting_at("http://a.example/"), "a.example", "127.0.0.1"
    )
    remote = Access(CatalogSetting(url="https://home.example/c.csv", allowed_hosts=("*.cdn.example", "10.0.0.5:8000")))
    assert await reaches(remote, "home.example", "10.0.0.2")
    assert await reaches(remote, "a.cdn.example", "10.0.0.2")
    assert await reaches(remote, "10.0.0.5")
    assert not await reaches(remote, "10.0.0.6")


def test_headers_go_to_the_source_itself_and_nowhere_else(tmp_path):
    (tmp_path / "headers").write_bytes(b"\xef\xbb\xbf# the key\r\nx-api-key:  SECRET \r\n\r\n")
    own = access("http://me:pw@tube.example/a", headers_file=tmp_path / "headers", headers={"Referer": "r"})
    agent = own.headers(URL("http://cdn.example/"))
    assert list(agent) == ["User-Agent"]
    assert agent["User-Agent"].startswith("edged/0.")
    secret = {"X-Api-Key": "SECRET", "Referer": "r", "Authorization": "Basic bWU6cHc="}
    assert own.headers(URL("http://tube.example/b")) == own.headers(URL("https://tube.example/")) == agent | secret
    assert own.headers(URL("http://tube.example:81/")) == own.headers(URL("http://a.tube.example/")) == agent
    assert access(headers={"A": "b"}).headers(URL("http://tube.example/")) == agent


@pytest.mark.parametrize("line", ["SECRET", "Bearer SECRET", "A: SECRET\u20ac", "Host: SECRET"])
def test_a_bad_header_is_refused_without_being_quoted(line, tmp_path):
    (tmp_path / "headers").write_text(f"A: b\n{line}\n")
    with pytest.raises(UserError, match="line 2") as refusal:
        access(headers_file=tmp_path / "headers")
    assert "SECRET" not in str(refusal.value)


def test_the_recorded_address_holds_no_key():
    for url, shown in (
        ("https://u:p@a.example/feed?k=KEY", "https://a.example/feed"),
        ("https://a.example/feeds/9f3KEYc2d41b7a6e0/rss", "https://a.example/feeds/***/rss"),
        ("https://a.example/a-show-with-a-long-name/rss", "https://a.example/a-show-with-a-long-name/rss"),
    ):
        health = starting(SourceConfig(url=url))
        assert (health.address, health.address_is_whole) == (shown, url == shown)


def test_sources_are_named_by_host_and_never_by_a_key(tmp_path):
    urls = ["https://u:p@a.example/KEY?k=KEY", "https://a.example/b", "http://a.example:81", "feeds.opml"]
    sources = named([SourceConfig(url=url) for url in urls], tmp_path)
    assert [source.name for source in sources] == ["a.example", "a.example (2)", "a.example:81", "feeds.opml"]
    assert sources[-1].url == str(tmp_path / "feeds.opml")
