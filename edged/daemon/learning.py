"""The job that keeps the model learning."""

import logging
from functools import partial

from edged.config import Config
from edged.findings.privacy import EXACT_SUMS
from edged.jobs import Job, repeat
from edged.live.edge import LiveEdge
from edged.store.health import FederationHealth

TRAIN_CHECK_SECONDS = 1.0

logger = logging.getLogger(__name__)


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
    from edged.federation.link import Broker
    from edged.federation.participation.client import federate

    broker = Broker.of(options)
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
