"""What the daemon does besides serving. Each job runs until it is cancelled."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from edged.config import Config
from edged.daemon.catalog_index import Catalog
from edged.daemon.live_edge import LiveEdge
from edged.daemon.status import EXACT_SUMS
from edged.errors import UserError
from edged.sources.download import load_catalog
from edged.store.health import FederationHealth

SAVE_SECONDS = 5.0  # the log's writes are gathered for this long, to spare an SD card
TRAIN_CHECK_SECONDS = 1.0
RETRY_SECONDS = 60.0

Job = Callable[[], Awaitable[None]]

logger = logging.getLogger(__name__)


async def keep_running(name: str, job: Job) -> None:
    """A fault in a background job must not stop playback."""
    while True:
        try:
            await job()
        except Exception:
            logger.exception("The job %r failed, and starts again in a minute", name)
        await asyncio.sleep(RETRY_SECONDS)


async def repeat(seconds: float, step: Job) -> None:
    while True:
        await asyncio.sleep(seconds)
        await step()


async def fetch_catalog(location: str) -> Catalog:
    entries = await load_catalog(location)
    catalog = await asyncio.to_thread(Catalog, entries)
    entries.clear()  # finished futures still refer to the list, and would keep it while the caller builds its tables
    return catalog


async def refresh_catalog(edge: LiveEdge, location: str, seconds: float, wanted: asyncio.Event) -> None:
    """On a timer or when `wanted` is set, and never because of a request: the provider sees each download."""
    while True:
        with suppress(TimeoutError):
            async with asyncio.timeout(min(seconds, RETRY_SECONDS) if edge.health.catalog_error else seconds):
                await wanted.wait()
        wanted.clear()
        try:
            await edge.set_catalog(await fetch_catalog(location))
        except UserError as error:
            if edge.health.catalog_error is None:  # the cause may quote an id, so it stays out of the journal
                logger.warning("The catalog could not be refreshed: edged status says why")
            edge.health.catalog_error = str(error)
        else:
            edge.health.catalog_error = None


def learning_job(edge: LiveEdge, config: Config) -> Job | None:
    """Federation if there is a broker, or else training alone. None for a policy that has no model."""
    learning, options = edge.learning, config.federation
    if edge.core.learner is None:
        learning.federation = FederationHealth(
            "unused", f"The policy {config.policy} has no model, so nothing is sent."
        )
        return None
    if options.broker is None:
        return partial(repeat, TRAIN_CHECK_SECONDS, learning.train_if_due)
    # Keys and MQTT take memory that an edge on its own need not pay for.
    from edged.federation.client import federate
    from edged.federation.link import Broker

    broker = Broker(
        options.broker, username=options.username, password_file=options.password_file, ca_file=options.ca_file
    )
    learning.federation = FederationHealth("offline", "Sending nothing yet: connecting to the broker.")
    if edge.health.exact_sums:
        logger.warning(EXACT_SUMS)
    return partial(
        federate,
        learning,
        config.state_dir,
        broker,
        config.settings,
        min_roster=options.min_roster,
        min_window=options.min_window,
    )
