"""The edge's keys, and its way to the broker."""

import asyncio

from edged.config import BrokerOptions, Config
from edged.errors import UserError, reason
from edged.federation.link import Broker, connect
from edged.federation.trust import Trust
from edged.findings.finding import Finding

BROKER_SECONDS = 10


def check_keys(config: Config) -> tuple[str, Finding]:
    """The name under which the edge logs in to the broker, and the finding."""
    if not config.federation.broker:
        return "", Finding("keys.unneeded", "skip", "no cohort's broker is set, so none are needed for one")
    try:
        identity, cohort = Trust(config.state_dir).load()
    except (UserError, OSError) as error:
        fix = "enrol this edge with edged init, cp-coordinator enroll and edged join: see docs/household/federation.md"
        return "", Finding("keys.missing", "FAIL", reason(error), fix)
    card, pinned, least = identity.card, len(cohort.edges), config.federation.min_roster
    if pinned < least:
        found = f"cohort {cohort.name} has {pinned} of the {least} edges that federation.min_roster asks for"
        fix = "have more edges enrolled, then run edged join on the new cohort file"
        return card.name, Finding("keys.too_few", "warn", found, fix)
    found = f"{card.name} ({card.fingerprint}) is in cohort {cohort.name}, of {pinned} edges"
    return card.name, Finding("keys.enrolled", "ok", found)


async def check_broker(config: Config, name: str) -> Finding:
    if not config.federation.broker:
        return Finding("broker.unset", "skip", "none is set for a cohort, so this edge learns alone")
    return await try_broker(config.federation, "broker", "federation", name)


async def try_broker(options: BrokerOptions, part: str, table: str, name: str) -> Finding:
    fix = f"check that the broker runs, and the broker, username, password_file and ca_file under [{table}]"
    try:
        broker = Broker.of(options)
        async with asyncio.timeout(BROKER_SECONDS), connect(broker, name):
            return Finding(f"{part}.login", "ok", f"{broker.url} lets this edge in")
    except TimeoutError:
        return Finding(f"{part}.silent", "FAIL", f"{options.broker} does not answer within {BROKER_SECONDS} s", fix)
    except (UserError, OSError) as error:
        return Finding(f"{part}.refused", "FAIL", reason(error), fix)
