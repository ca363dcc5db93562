"""What the library's pages make of the lists."""

import json

import pytest

from edged.sources.describe import paragraphs
from edged.sources.feeds.fields import without_tags
from edged.sources.health import SourceHealth
from tests.web.test_pages import HOSTILE


async def test_a_hidden_channel_leaves_the_pages_and_is_still_a_decoy(edge, home, library):
    for channel in "abcde":
        home.upload(channel, 0)
    await edge.start()
    await home.put("/hidden/b")
    for path in ("/", "/?q=film", "/channels", "/watch?v=a0", "/playlist.m3u"):
        body = (await edge.get(path)).body
        assert (b"b0" in body or b"channel=b" in body, b"c0" in body or b"channel=c" in body) == (False, True), path
    assert await library.listed("/?channel=b") == ["b0"]
    await edge.play("a0")
    assert "b0" in edge.origin.paths()
    await home.delete("/hidden/b")
    assert "b0" in await library.listed("/")


async def test_the_home_has_one_history_only_if_the_owner_turns_it_on(edge, home, library):
    async def positions(path):
        return json.loads((await library.page(path)).body.get("data-positions", "null"))

    for number in (1, 2, 3):
        library.add(f"e{number}", title=HOSTILE, series="Show", episode=number, duration=100)
    await edge.start()
    await home.put("/history/e1?time=40&duration=100", 404)
    await edge.play("e3")
    assert (await positions("/"), list(edge.live.lists.history)) == (None, [])

    await edge.start(library={"history": True})
    await home.put("/history/e1?time=40&duration=100")
    await edge.play("e2", User_Agent="VLC")
    watched, unfinished = await positions("/")
    assert watched == {"id": "e2", "time": 100, "duration": 100}
    assert (unfinished["time"], unfinished["title"]) == (40, HOSTILE)
    assert (await positions("/show?name=Show"))[0]["next"] == "e3"
    await home.delete("/history")
    await edge.start(library={"history": True})
    assert await positions("/") == []


async def test_names_stay_text_in_the_lists_pages_and_addresses(edge, home, library):
    name = f"a/b?c#%2F {HOSTILE}"
    library.add(name, title=name, channel=name)
    await edge.start()
    channel_page = (await library.page("/channels")).xpath("//ul[@class='grid']//a/@href")[0]
    watch_page = (await library.page("/")).xpath("//ul[@class='grid']//a/@href")[0]
    for path in (channel_page, watch_page):
        for address in (await library.page(path)).xpath("//button/@data-address"):
            await home.put(address)
    for path, count in (("/later", 1), ("/following", 2)):
        page = await library.page(path)
        assert (page.xpath("//main//script | //img[@onerror]"), len(page.xpath("//*[@data-method]"))) == ([], count)


@pytest.mark.parametrize(("when_spent", "shown"), [("refuse", True), ("bare", False)])
async def test_with_the_allowance_spent_the_library_shows_what_will_play(edge, home, library, when_spent, shown):
    home.add_channels("abcde")
    await edge.start(origin={"daily_decoy_allowance": 1, "when_spent": when_spent})
    assert (await library.page("/")).find_class("notice") == []
    await edge.play("a0")
    ready = await library.listed("/", "//section[@aria-label='Ready to play']")
    assert set(ready) == (edge.origin.paths() if shown else set())
    assert bool((await library.page("/watch?v=a1")).xpath("//*[@id='spent']")) == shown


async def test_an_unknown_address_gets_a_page_and_the_footer_leads_to_the_dashboard(edge, library):
    async def dashboard(host):
        async with edge.session.get(f"{edge.url}/dashboard", headers={"Host": host}, allow_redirects=False) as answer:
            return answer.headers.get("Location") or await answer.text()

    await edge.start()
    assert "no page at this address" in (await library.page("/no/such/<page>", 404)).text_content()
    assert (await library.page("/")).xpath("//footer//a[@href='/dashboard']")
    assert (await edge.get("/v/none")).content_type == "text/plain"
    assert await dashboard("localhost:8080") == "http://127.0.0.1:8501/"
    assert "opens only on the edge itself" in await dashboard("pi.local:8080")
    await edge.start(dashboard={"listen": "0.0.0.0:9000"})
    assert await dashboard("pi.local:8080") == "http://pi.local:9000/"


@pytest.mark.parametrize(
    "written",
    [
        "One  two\r\n\r\n \r\nThree\t\nfour\n",
        "<p>One\n<b>two</b></p>\n<p>Three<br/>four</p>",
        "One two<ul><li>Three</li><li>four</li></ul>",
    ],
)
async def test_a_description_keeps_its_paragraphs(edge, library, written):
    library.add("a", description=paragraphs(without_tags(written), 100))
    await edge.start()
    assert (await library.page("/watch?v=a")).xpath("//*[@class='description']/p/text()") == ["One two", "Three\nfour"]


async def test_the_library_shows_what_needs_attention_and_keeps_the_cause_to_the_owner(edge, home, library):
    async def notices(path):
        return [notice.text_content() for notice in (await library.page(path)).find_class("notice")]

    home.add_channels("abcde")
    await edge.start()
    assert await notices("/") == await notices("/following") == []
    (edge.state / "lists.db.damaged").touch()
    await edge.live.save()
    edge.live.health.sources = (SourceHealth(name="a.example", address="", videos=1, error="/feed?key=secret"),)
    lost, failed = await notices("/channels")
    assert ("Watch later" in lost, "a.example could not be synced" in failed) == (True, True)
    assert "secret" not in failed and str(edge.state) not in lost
