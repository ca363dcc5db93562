"""Puts the daemon together, and takes it apart again."""

import asyncio
import faulthandler
import logging
import os
import signal
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path

import msgspec
from aiohttp import web

from edged import jobs, notify
from edged.background.ahead import fetch_ahead
from edged.config import Config
from edged.daemon.app import build_app
from edged.daemon.learning import learning_job
from edged.daemon.monitoring import add_routes
from edged.daemon.start import check_settings
from edged.daemon.sync.schedule import Syncs, first_catalog
from edged.errors import UserError, blaming_settings
from edged.findings.storage import LEDGER_LOST
from edged.live.clock import Clock
from edged.live.edge import LiveEdge
from edged.playback.app import PLAYBACK, listening
from edged.store import forget
from edged.store.lock import own_directory
from edged.store.state import State, open_state
from edged.units import Address

FORGET_CHECK_SECONDS = 0.5
STOP_SECONDS = 60.0  # for all of the shutdown, threads included; systemd would kill it at 90
SAVE_SECONDS = 5.0  # the log's writes are gathered for this long, to spare an SD card

logger = logging.getLogger(__name__)


async def serve(config: Config, config_file: Path | None = None) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP syncs every source now."""
    stop, refresh = asyncio.Event(), asyncio.Event()
    for number, event in ((signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, refresh)):
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    try:
        async with asyncio.TaskGroup() as tasks:
            watchdog = tasks.create_task(notify.feed_watchdog(), name="watchdog")
            service = tasks.create_task(_serve_for_good(config, config_file, refresh), name="service")
            await stop.wait()
            notify.stopping()
            faulthandler.dump_traceback_later(STOP_SECONDS, exit=True)  # the state is safe against a crash
            service.cancel()
            watchdog.cancel()
    except ExceptionGroup as group:
        raise group.exceptions[0] from None
    logger.info("Stopped")


@asynccontextmanager
async def serving(edge: LiveEdge, config: Config) -> AsyncIterator[tuple[web.Application, Address]]:
    """Answer players and monitors. Yields the address with its real port."""
    app = build_app(edge, config)
    add_routes(app, edge, lambda: app[PLAYBACK].gauges(), config.metrics.allow)
    async with AsyncExitStack() as stack:
        try:
            port = await stack.enter_async_context(listening(app, config.listen.host, config.listen.port))
        except OSError as error:
            if error.filename:
                raise
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise UserError(f"cannot listen on {config.listen}: {cause}; choose another --listen") from None
        yield app, config.listen.with_port(port)


async def _serve_for_good(config: Config, config_file: Path | None, refresh: asyncio.Event) -> None:
    """To forget, the whole service closes and opens again, so that nothing in memory can write the history back."""
    with blaming_settings():
        check_settings(config, config_file)
    with own_directory(config.state_dir):
        while True:
            await asyncio.to_thread(forget.erase_if_asked, config.state_dir)
            with open_state(config.state_dir) as state:
                address = await _serve_until_asked_to_forget(config, config_file, state, refresh)
            config = msgspec.structs.replace(config, listen=address)
            logger.info("Erasing the history")


async def _serve_until_asked_to_forget(
    config: Config, config_file: Path | None, state: State, refresh: asyncio.Event
) -> Address:
    catalog, loaded = await first_catalog(config, state.index)
    edge = LiveEdge(config, state, catalog, Clock())
    try:
        edge.health.config_file = str(config_file.absolute()) if config_file else None
        syncs = Syncs(edge, config, loaded, refresh)
        del catalog, loaded  # or they would stay in memory after the next sync has replaced them
        background = {
            "save": partial(jobs.repeat, SAVE_SECONDS, edge.save),
            "learn": learning_job(edge, config),
            **syncs.jobs(),
        }
        async with serving(edge, config) as (app, address):
            background["fetch ahead"] = partial(fetch_ahead, edge.plan, app[PLAYBACK].downloads)
            tasks = [asyncio.create_task(jobs.keep_running(n, job), name=n) for n, job in background.items() if job]
            try:
                await syncs.first_results()
                await _announce(edge, config, address)
                while not forget.is_asked(config.state_dir):
                    await asyncio.sleep(FORGET_CHECK_SECONDS)
            finally:
                await jobs.wind_down(tasks)
    finally:
        await edge.close()
    return address


async def _announce(edge: LiveEdge, config: Config, address: Address) -> None:
    edge.health.url = f"http://{address}/"
    await edge.reporter.save()
    if edge.accounts.exhausted:
        logger.error("%s edged status says how to restore it.", LEDGER_LOST)
    logger.info("Serving %s videos at %s", f"{len(edge.catalog.entries()):,}", edge.health.url)
    notify.ready()
