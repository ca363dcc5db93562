import re

from tests.support.catalogs import parse_catalog


async def test_the_playlist_names_each_video_on_the_edge_and_titles_stay_text(edge, origin):
    files = [
        edge.add("a b/映", 10, "1", title="One\nhttp://other.example/x", duration=61.4),
        edge.add("..", 20, "2", title="Two, too", channel="Sea, land"),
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


async def test_groups_logos_and_one_channel_behind_a_tls_proxy(edge, library):
    library.add("b", title="Second", series="Tides", episode=1002, channel="Sea")
    library.add("a", library.image(), title="First", series="Tides", episode=1001, channel="Sea", duration=5)
    library.add("c", path="c.m3u8", title="Hills", channel="Land & sky")
    await edge.start()

    async def lines(query):
        answer = await edge.get(f"/playlist.m3u?{query}", Host="edge.home", X_Forwarded_Proto="https")
        return answer.body.decode().splitlines()[1:]

    assert await lines("channel=Land+%26+sky") == [
        '#EXTINF:-1 group-title="Land & sky",Hills',
        "https://edge.home/v/c/play.m3u8",
    ]
    assert await lines("show=Tides") == [
        '#EXTINF:5 tvg-logo="https://edge.home/thumbnails/YQ.jpg" group-title="Tides",First',
        "https://edge.home/v/a/play.mp4",
        '#EXTINF:-1 group-title="Tides",Second',
        "https://edge.home/v/b/play.mp4",
    ]
    missing = await edge.get("/playlist.m3u?channel=Air")
    assert (missing.status, missing.body) == (404, b"there is no such channel in the catalog\n")


async def test_no_name_can_add_a_line_or_an_attribute(edge, library):
    hostile = 'x" tvg-logo="http://other.example/a",y tvg-logo=http://other.example/b\r#EXTVLCOPT:x\u2028\x85url="c";z'
    library.add("a", title=hostile, channel=hostile)
    await edge.start()
    _, described, address = (await edge.get("/playlist.m3u")).body.decode().splitlines()
    assert re.fullmatch(r'#EXTINF:-1 group-title="[^",;=]*",.*', described)
    assert re.findall(r"([\w-]+)=", described) == ["group-title"]
    assert address == f"{edge.url}/v/a/play.mp4"
