"""Runs the checks in order."""

import time
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any

from edged.doctor.device import check_clock, check_disk
from edged.doctor.federation import check_broker, check_keys
from edged.doctor.finding import Finding, reason
from edged.doctor.origins import ask_time, check_origin, sample_hosts
from edged.doctor.settings import check_config, last_health, load_settings
from edged.doctor.sources import check_catalog, check_source
from edged.errors import UserError
from edged.fetch.origin.client import OriginClient
from edged.live.sources import Sources
from edged.sources.entry import Entry

NO_SOURCE = Finding(
    "FAIL", "none is set", "set catalog or source, as in edged serve --source https://a-peertube.example"
)


async def examine(config_file: Path | None, flags: Mapping[str, Any]) -> AsyncIterator[tuple[str, Finding]]:
    """Each part of the edge, and what was found of it."""
    try:
        config, config_file = load_settings(config_file, flags)
        sources = Sources(config.source, config.catalog, config.origin.allowed_hosts)
    except (UserError, OSError) as error:
        yield "config", Finding("FAIL", reason(error), "correct that, and run edged doctor again for the other checks")
        return
    yield "config", check_config(config, config_file)
    health = last_health(config.state_dir)
    samples: dict[str, Entry] = {}
    for source in config.source:
        entries, finding = await check_source(config, source, health)
        samples |= sample_hosts(entries)
        yield "source", finding
    if config.catalog:
        entries, finding = await check_catalog(config, config.catalog, health)
        samples |= sample_hosts(entries)
        yield "catalog", finding
    elif not config.source:
        yield "catalog", NO_SOURCE
    for gap in health.cover if health else ():
        yield "cover", Finding("warn", gap.text)
    if not samples:
        yield "origin", Finding("skip", "no video is known yet to ask for")
    origin_time = None
    for host, entry in samples.items():
        client = OriginClient(sources.access(entry), config.origin)
        finding = await check_origin(client, host, entry)
        yield "origin", finding
        if origin_time is None and finding.grade != "FAIL":
            origin_time = await ask_time(client, sources.access(entry), entry)
    yield "disk", check_disk(config)
    yield "clock", check_clock(time.time(), origin_time)
    name, finding = check_keys(config)
    yield "keys", finding
    yield "broker", await check_broker(config, name)
