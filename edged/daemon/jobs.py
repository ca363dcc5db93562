"""What the daemon does besides serving. Each job runs until it is cancelled."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial

from edged.config import Config
from edged.daemon.live_edge import LiveEdge
from edged.daemon.status import EXACT_SUMS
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
