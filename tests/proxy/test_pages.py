import re

from edged.sources.catalog import parse_catalog
from edged.web.pages import PAGE_SIZE


async def test_the_playlist_names_each_video_on_the_edge_and_videos_stay_text(edge, origin):
    files = [
        edge.add("a b/映", 10, "1", title="One\nhttp://other.example/x", duration=61.4),
        edge.add("..", 20, "2", title="Two, too"),
    ]
    await edge.start(policy="lru")
    answer = await edge.get("/playlist.m3u")
    entries = parse_catalog(answer.body, "playlist.m3u")
    assert [(entry.title, entry.duration) for entry in entries] == [
        ("One http://other.example/x", 61),
        ("Two, too", None),
    ]
    assert (answer.content_type, origin.log) == ("audio/x-mpegurl", [])
    assert [(await edge.get(entry.url.removeprefix(edge.url))).body for entry in entries] == files


async def test_the_page_searches_and_turns_through_the_catalog(edge):
    for number in range(PAGE_SIZE + 3):
        edge.add(f"v{number}", 1, title=f"Straße {number}", series="<Roads>")
    await edge.start()

    async def listed(query):
        return re.findall(r'href="/v/(\w+)"', (await edge.get(f"/?{query}")).body.decode())

    assert await listed("") + await listed("page=2") == list(edge.entries)
    assert await listed("q=STRASSE+roads+52&page=x") == ["v52"]
    assert await listed("q=nothing") == await listed("page=9") == []
    page = await edge.get("/?q=%22%3E%3CRoads")
    assert b"<Roads" not in page.body + (await edge.get("/")).body
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]
