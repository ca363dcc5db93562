import asyncio
import gzip

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from edged.errors import UserError
from edged.sources import client
from edged.sources.access import Access
from edged.sources.catalogs import sync
from edged.sources.config import CatalogSetting
from edged.sources.sync.load import load_source

CATALOG = b"id,url\na,films/a.mp4\n"


def redirect(location):
    return web.Response(status=302, headers={"Location": location, "Set-Cookie": "who=edge7"})


async def load_catalog(location, **options):
    return (await load_source(CatalogSetting(url=str(location), **options))).entries


async def load(handler, path="/catalog.csv?key=SECRET"):
    async with RawTestServer(handler, host="127.0.0.1") as server:
        return await load_catalog(f"http://127.0.0.1:{server.port}{path}")


async def test_relative_urls_resolve_against_where_the_catalog_came_from():
    seen = []

    async def handler(request):
        seen.append((request.raw_path, request.headers.get("Cookie")))
        if request.path == "/old":
            return redirect("new/list.csv?sig=%2f")
        return web.Response(body=gzip.compress(CATALOG), headers={"Content-Encoding": "gzip"})

    (entry,) = await load(handler, "/old?sig=%7e")
    assert entry.url.endswith("/new/films/a.mp4")
    assert seen == [("/old?sig=%7e", None), ("/new/list.csv?sig=%2f", None)]


async def test_a_redirect_to_another_server_is_refused():
    asked = []

    async def other(request):
        asked.append(request.path)
        return web.Response(body=CATALOG)

    async with RawTestServer(other, host="127.0.0.1") as elsewhere:

        async def handler(request):
            return redirect(str(elsewhere.make_url("/list.csv")))

        with pytest.raises(UserError, match="redirects to"):
            await load(handler)
    assert asked == []


async def missing(request):
    return web.Response(status=404)


async def circular(request):
    return redirect("/again")


async def cut_short(request):
    response = web.StreamResponse(headers={"Content-Length": "900"})
    await response.prepare(request)
    await response.write(CATALOG)
    request.transport.close()
    return response


async def long_without_length(request):
    response = web.Response(body=b"x" * 2000)
    response.enable_chunked_encoding()
    return response


@pytest.mark.parametrize(
    ("handler", "problem"),
    [
        (missing, "csv: the server answered 404"),
        (circular, "more than 20 times"),
        (cut_short, "cut short"),
        (long_without_length, "the limit"),
    ],
)
async def test_a_failed_download_names_the_cause_and_not_the_key(monkeypatch, handler, problem):
    monkeypatch.setattr(sync, "MAX_BYTES", 1000)
    with pytest.raises(UserError, match=problem) as refusal:
        await load(handler)
    assert "SECRET" not in str(refusal.value)


async def test_a_server_that_stalls_is_given_up_on(monkeypatch):
    monkeypatch.setattr(client, "TOTAL_TIMEOUT", 0.1)
    with pytest.raises(UserError, match="took too long"):
        await load(lambda request: asyncio.Event().wait())


async def test_a_file_loads_too_and_a_missing_one_is_named(tmp_path):
    path = tmp_path / "catalog.csv"
    with pytest.raises(UserError, match=r"catalog\.csv: No such file"):
        await load_catalog(str(path))
    path.write_bytes(CATALOG)
    assert [entry.id for entry in await load_catalog(path, needs_urls=False)] == ["a"]


async def test_a_login_in_its_url_goes_to_the_catalog_and_to_no_video_that_is_named_in_full():
    logins = []

    async def handler(request):
        logins.append(request.headers.get("Authorization"))
        return web.Response(body=CATALOG)

    async with RawTestServer(handler, host="127.0.0.1") as server:
        url = f"http://me:pw@127.0.0.1:{server.port}/"
        (entry,) = await load_catalog(url)
        assert (logins, entry.url) == (["Basic bWU6cHc="], f"{url}films/a.mp4")
        assert "Authorization" not in Access(CatalogSetting(url=url)).headers(server.make_url("/b.mp4"))
