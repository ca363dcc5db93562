import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer


@pytest.fixture
def read(loader, tmp_path):
    async def read(content, **options):
        (tmp_path / "feed").write_bytes(content if isinstance(content, bytes) else content.encode())
        return await loader(tmp_path / "feed", **options).load()

    return read


@pytest.fixture
async def host():
    """Serves `pages`: text, a status, an address to redirect to for now, or an answer's arguments."""

    async def answer(request):
        server.asked.append(request)
        page = server.pages.get(request.path, server.otherwise)
        if isinstance(page, str) and page.startswith("http"):
            raise web.HTTPFound(page)
        if isinstance(page, dict):
            return web.Response(**page)
        return web.Response(status=page) if isinstance(page, int) else web.Response(text=page)

    app = web.Application()
    app.router.add_get("/{path:.*}", answer)
    server = TestServer(app)
    server.pages, server.asked, server.otherwise = {}, [], 404
    async with server:
        server.url = f"http://127.0.0.1:{server.port}"
        yield server
