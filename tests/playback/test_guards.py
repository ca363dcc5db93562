import pytest

PLAYER = "https://player.example"
ALLOW = "Access-Control-Allow-Origin"


@pytest.fixture
async def edge(edge):
    edge.add("a", 100)
    await edge.start(players={"cors_origins": [PLAYER], "host_names": ["films.example"]})
    return edge


async def test_a_configured_origin_gets_cors_on_every_answer_and_nobody_else_does(edge):
    cases = [("/v/a", "bytes=0-", 206), ("/v/a", "bytes=0-", 206), ("/v/a", "bytes=999-", 416), ("/v/b", "", 404)]
    for path, wanted, status in cases:
        answer = await edge.get(path, Origin=PLAYER, Range=wanted)
        assert (answer.status, answer.headers[ALLOW], answer.headers["Vary"]) == (status, PLAYER, "Origin")
        assert ALLOW not in (await edge.get(path)).headers
    preflight = await edge.get("/v/a", "OPTIONS", Origin=PLAYER)
    assert (preflight.status, "Range" in preflight.headers["Access-Control-Allow-Headers"]) == (204, True)
    assert (await edge.get("/metrics", Origin=PLAYER)).status == 403


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "video"},
    ],
)
async def test_another_sites_page_can_neither_probe_for_a_hit_nor_cause_a_miss(edge, origin, headers):
    answer = await edge.get("/v/a", **headers)
    assert (answer.status, origin.log) == (403, [])
    assert not {ALLOW, "Cache-Status"} & set(answer.headers)


async def test_the_edges_own_page_and_a_link_to_it_pass(edge):
    assert (await edge.get("/v/a", Origin=edge.url)).headers["Cross-Origin-Resource-Policy"] == "same-origin"
    assert (await edge.get("/", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document")).status == 200


async def test_the_edge_answers_only_to_local_and_configured_names(edge):
    names = ["192.0.2.1:8080", "[::1]:8080", "pi", "pi.local:80", "Films.Example", "other.example"]
    assert [(await edge.get("/", Host=name)).status for name in names] == [200] * 5 + [421]


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "document"},
        {"Sec_Fetch_Site": "none", "Sec_Fetch_Dest": "document", "Sec_Purpose": "prefetch"},
        {"Referer": "http://other.example/page", "User_Agent": "Mozilla/5.0"},
    ],
)
async def test_another_site_cannot_start_a_batch_by_navigating_or_prefetching(edge, origin, headers):
    assert ((await edge.get("/v/a", **headers)).status, origin.log) == (403, [])


async def test_a_navigation_that_may_be_another_sites_gets_the_videos_page_and_a_typed_address_plays(edge, origin):
    answer = await edge.get("/v/a", Upgrade_Insecure_Requests="1")
    assert (answer.status, answer.url.path, answer.content_type, origin.log) == (200, "/watch", "text/html", [])
    typed = await edge.get("/v/a", Upgrade_Insecure_Requests="1", Sec_Fetch_Site="none", Sec_Fetch_Dest="document")
    assert typed.body == origin.files["a"]
