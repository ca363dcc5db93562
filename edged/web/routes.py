"""Adds the library to the edge's web application."""

import asyncio
from collections.abc import AsyncIterator, Collection
from functools import partial

from aiohttp import hdrs, web

from edged.config import Config
from edged.fetch.urls import video_of
from edged.jobs import keep_running, wind_down
from edged.live.edge import LiveEdge
from edged.store.thumbnails import ThumbnailStore
from edged.thumbnails.sync import ThumbnailSync
from edged.web.assets import ASSETS, FOLDER, asset
from edged.web.indexer import Indexer
from edged.web.lists import Lists
from edged.web.pages import LibraryPages

THUMBNAILS = web.AppKey("thumbnails", ThumbnailSync)


def add_library(app: web.Application, edge: LiveEdge, config: Config) -> None:
    def cached() -> Collection[str] | None:
        """None unless the owner lets the household see it."""
        return edge.cached() if config.library.show_cached else None

    indexer, store = Indexer(edge), ThumbnailStore(config.state_dir)
    lists = Lists(indexer, cached)
    app[THUMBNAILS] = ThumbnailSync(edge, store, config)
    app.add_routes(LibraryPages(edge, indexer, store, cached).routes())
    app.add_routes(web.get(path, asset) for path in ASSETS)
    app.router.add_get("/playlist.m3u", lists.playlist)
    app.router.add_get("/videos.jsonl", lists.videos)
    app.router.add_get("/thumbnails/{key}.jpg", partial(_thumbnail, edge, store))

    async def work_in_background(_: web.Application) -> AsyncIterator[None]:
        jobs = {"library": indexer.follow, "thumbnails": app[THUMBNAILS].follow}
        tasks = [asyncio.create_task(keep_running(name, job), name=name) for name, job in jobs.items()]
        yield
        await wind_down(tasks)
        await store.close()

    app.cleanup_ctx.append(work_in_background)


async def _thumbnail(edge: LiveEdge, store: ThumbnailStore, request: web.Request) -> web.StreamResponse:
    """A missing one is never fetched here: the provider would learn what the household is looking at."""
    entry = edge.entry(video_of(request.match_info["key"]) or "")
    if entry is None:
        return web.Response(status=404, text="there is no such video in the catalog\n")
    if picture := await store.picture(entry.thumbnail):
        return web.Response(body=picture, content_type="image/jpeg", headers={hdrs.CACHE_CONTROL: "max-age=3600"})
    return web.FileResponse(FOLDER / "placeholder.jpg", headers={hdrs.CACHE_CONTROL: "no-store"})
