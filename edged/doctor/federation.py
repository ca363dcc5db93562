"""The edge's keys, and its way to the broker."""

import asyncio

from edged.config import BrokerOptions, Config
from edged.doctor.finding import Finding, reason
from edged.errors import UserError
from edged.federation.link import Broker, connect
from edged.federation.trust import Trust

BROKER_SECONDS = 10


def check_keys(config: Config) -> tuple[str, Finding]:
    """The name under which the edge logs in to the broker, and the finding."""
    if not config.federation.broker:
        return "", Finding("skip", "no cohort's broker is set, so none are needed for one")
    try:
        identity, cohort = Trust(config.state_dir).load()
    except (UserError, OSError) as error:
        fix = "enrol this edge with edged init, cp-coordinator enroll and edged join: see docs/household/federation.md"
        return "", Finding("FAIL", reason(error), fix)
    card, pinned, least = identity.card, len(cohort.edges), config.federation.min_roster
    if pinned < least:
        found = f"cohort {cohort.name} has {pinned} of the {least} edges that federation.min_roster asks for"
        return card.name, Finding("warn", found, "have more edges enrolled, then run edged join on the new cohort file")
    return card.name, Finding("ok", f"{card.name} ({card.fingerprint}) is in cohort {cohort.name}, of {pinned} edges")


async def check_broker(config: Config, name: str) -> Finding:
    if not config.federation.broker:
        return Finding("skip", "none is set for a cohort, so this edge learns alone")
    return await try_broker(config.federation, "federation", name)


async def try_broker(options: BrokerOptions, table: str, name: str) -> Finding:
    fix = f"check that the broker runs, and the broker, username, password_file and ca_file under [{table}]"
    try:
        broker = Broker.of(options)
        async with asyncio.timeout(BROKER_SECONDS), connect(broker, name):
            return Finding("ok", f"{broker.url} lets this edge in")
    except TimeoutError:
        return Finding("FAIL", f"{options.broker} does not answer within {BROKER_SECONDS} s", fix)
    except (UserError, OSError) as error:
        return Finding("FAIL", reason(error), fix)
