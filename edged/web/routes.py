"""Adds the library to the edge's web application."""

import asyncio
from functools import partial

from aiohttp import hdrs, web

from edged.config import Config
from edged.fetch.urls import video_of
from edged.jobs import keep_running, wind_down
from edged.lists.household import HouseholdLists
from edged.live.catalog import LiveCatalog
from edged.live.edge import LiveEdge
from edged.playback.app import PLAYBACK
from edged.store.thumbnails import ThumbnailStore
from edged.thumbnails.sync import ThumbnailSync
from edged.web.assets import ASSETS, FOLDER, asset
from edged.web.changes import ListChanges
from edged.web.indexer import Indexer
from edged.web.listings import Listings
from edged.web.outlook import Outlook
from edged.web.pages import LibraryPages

LISTS = web.AppKey("lists", HouseholdLists)
THUMBNAILS = web.AppKey("thumbnails", ThumbnailSync)


def add_library(app: web.Application, edge: LiveEdge, config: Config) -> None:
    """Call it after `add_playback`."""
    playback = app[PLAYBACK]
    lists = app[LISTS] = HouseholdLists(edge, playback, config)
    indexer, store = Indexer(edge.catalog), ThumbnailStore(config.state_dir)
    outlook = Outlook(edge.cached, edge.allowance, edge.reporter, edge.clock, config)
    pages = LibraryPages(edge.health, indexer, store, lists, outlook)
    listings = Listings(indexer, outlook.cached, lists.hidden)
    app[THUMBNAILS] = ThumbnailSync(edge.catalog, edge.clock, store, config)
    app.middlewares.append(pages.answer_unknown)
    app.add_routes(pages.routes())
    app.add_routes(ListChanges(edge.catalog, lists, indexer).routes())
    app.add_routes(web.get(path, asset) for path in ASSETS)
    app.router.add_get("/playlist.m3u", listings.playlist)
    app.router.add_get("/videos.jsonl", listings.videos)
    app.router.add_get("/thumbnails/{key}.jpg", partial(_thumbnail, edge.catalog, store))
    jobs = {"library": indexer.keep_up, "thumbnails": app[THUMBNAILS].run, "lists": lists.work}
    tasks: list[asyncio.Task[None]] = []

    async def start_jobs(_: web.Application) -> None:  # only now are the batches from before a restart known
        tasks.extend(asyncio.create_task(keep_running(name, job), name=name) for name, job in jobs.items())

    async def stop_jobs(_: web.Application) -> None:
        await wind_down(tasks)
        await store.close()

    app.on_startup.append(start_jobs)
    app.on_cleanup.append(stop_jobs)


async def _thumbnail(catalog: LiveCatalog, store: ThumbnailStore, request: web.Request) -> web.StreamResponse:
    """A missing one is never fetched here: the provider would learn what the household is looking at."""
    entry = catalog.entry(video_of(request.match_info["key"]) or "")
    if entry is None:
        return web.Response(status=404, text="there is no such video in the catalog\n")
    if picture := await store.picture(entry.thumbnail):
        return web.Response(body=picture, content_type="image/jpeg", headers={hdrs.CACHE_CONTROL: "max-age=3600"})
    return web.FileResponse(FOLDER / "placeholder.jpg", headers={hdrs.CACHE_CONTROL: "no-store"})
