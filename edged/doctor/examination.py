"""Runs the checks in order."""

import time
from collections.abc import AsyncIterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from edged.config import Config
from edged.doctor.circle import check_circle
from edged.doctor.device import check_clock, check_disk, check_units
from edged.doctor.federation import check_broker, check_keys
from edged.doctor.finding import Finding, reason
from edged.doctor.link import byte_rates, check_rate_limit
from edged.doctor.origins import check_origin, sample_hosts
from edged.doctor.proxies import check_proxies
from edged.doctor.settings import check_config, check_cover, last_health, load_settings
from edged.doctor.sources import check_catalog, check_dead, check_source
from edged.errors import UserError
from edged.federation.owner import as_owner
from edged.fetch.origin.client import OriginClient
from edged.install import places
from edged.live.sources import Sources
from edged.sources.entry import Entry

NO_SOURCE = Finding(
    "FAIL", "none is set", "set catalog or source, as in edged serve --source https://a-peertube.example"
)


async def examine(config_file: Path | None, flags: Mapping[str, Any]) -> AsyncIterator[tuple[str, Finding]]:
    """Each part of the edge, and what was found of it. The service is looked at as its own user, who can see less."""
    with ExitStack() as identity:
        try:
            if config_file == places.CONFIG and not flags.get("state_dir"):
                named = places.named_state_dir(places.CONFIG)
                flags = {**flags, "state_dir": places.state_in_use(named)}
                if finding := check_units(named):
                    yield "units", finding
                identity.enter_context(as_owner(flags["state_dir"]))
            config, config_file = load_settings(config_file, flags)
            sources = Sources(config)
        except (UserError, OSError) as error:
            fix = "correct that, and run edged doctor again for the other checks"
            yield "config", Finding("FAIL", reason(error), fix)
            return
        async for result in _examine(config, config_file, sources):
            yield result


async def _examine(config: Config, config_file: Path | None, sources: Sources) -> AsyncIterator[tuple[str, Finding]]:
    yield "config", check_config(config, config_file)
    health = last_health(config.state_dir)
    async for finding in check_proxies(config):
        yield "proxy", finding
    samples: dict[str, Entry] = {}
    rates: list[float] = []
    for source in sorted(config.sources, key=lambda source: not source.name):
        part, check = ("source", check_source) if source.name else ("catalog", check_catalog)
        entries, finding = await check(config, source, health)
        samples |= sample_hosts(entries)
        rates += byte_rates(entries)
        yield part, finding
    if not config.sources:
        yield "catalog", NO_SOURCE
    if health and health.dead:
        yield "videos", check_dead(health)
    for finding in check_cover(config.state_dir, health) if health else ():
        yield "cover", finding
    if not samples:
        yield "origin", Finding("skip", "no video is known yet to ask for")
    origin_time = None
    for host, entry in samples.items():
        finding, its_time = await check_origin(OriginClient(sources.access(entry), config.origin), host, entry)
        origin_time = origin_time or its_time
        yield "origin", finding
    if too_low := check_rate_limit(config, rates):
        yield "link", too_low
    yield "disk", check_disk(config)
    yield "clock", check_clock(time.time(), origin_time)
    async for finding in check_circle(config, health):
        yield "circle", finding
    name, finding = check_keys(config)
    yield "keys", finding
    yield "broker", await check_broker(config, name)
