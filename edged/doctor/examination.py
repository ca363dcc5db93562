"""Runs the probes in order, and adds those of the edge's own findings that no probe has told more freshly."""

import time
from collections.abc import AsyncIterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from edged.config import Config
from edged.daemon.status import Summary, summarise
from edged.doctor.circle import check_circle
from edged.doctor.device import check_clock, check_disk, check_units
from edged.doctor.federation import check_broker, check_keys
from edged.doctor.link import byte_rates, check_rate_limit
from edged.doctor.origins import check_origin, sample_hosts
from edged.doctor.proxies import check_proxies
from edged.doctor.settings import check_config, last_health, load_settings
from edged.doctor.sources import check_catalog, check_source
from edged.errors import UserError, reason
from edged.federation.owner import as_owner
from edged.fetch.origin.client import OriginClient
from edged.findings.finding import Finding
from edged.install import places
from edged.live.sources import Sources
from edged.sources.entry import Entry
from edged.store.reader import is_state

NO_SOURCE = "set catalog or source, as in edged serve --source https://a-peertube.example"


async def examine(config_file: Path | None, flags: Mapping[str, Any]) -> AsyncIterator[Finding]:
    """The service is looked at as its own user, who can see less."""
    with ExitStack() as identity:
        try:
            if config_file == places.CONFIG and not flags.get("state_dir"):
                named = places.named_state_dir(places.CONFIG)
                flags = {**flags, "state_dir": places.state_in_use(named)}
                if finding := check_units(named):
                    yield finding
                identity.enter_context(as_owner(flags["state_dir"]))
            config, config_file = load_settings(config_file, flags)
            sources = Sources(config)
        except (UserError, OSError) as error:
            fix = "correct that, and run edged doctor again for the other checks"
            yield Finding("config.invalid", "FAIL", reason(error), fix)
            return
        summary, probed = None, set()
        try:
            summary = summarise(config.state_dir) if is_state(config.state_dir) else None
        except (UserError, OSError) as error:
            fix = "start edged serve, which upgrades or rebuilds what it can"
            yield Finding("disk.unreadable", "FAIL", reason(error), fix)
        async for finding in _probe(config, config_file, sources, summary):
            probed.add((finding.key, finding.source))
            yield finding
        names = {source.name for source in config.sources}
        for finding in summary.findings if summary and summary.state != "replay" else ():
            is_of_other_source = finding.part in ("source", "catalog") and finding.source not in names
            if (finding.key, finding.source) not in probed and not is_of_other_source:
                yield finding


async def _probe(
    config: Config, file: Path | None, sources: Sources, summary: Summary | None
) -> AsyncIterator[Finding]:
    yield check_config(config, file)
    health = last_health(config.state_dir)
    async for finding in check_proxies(config):
        yield finding
    samples: dict[str, Entry] = {}
    rates: list[float] = []
    for source in sorted(config.sources, key=lambda source: not source.name):
        entries, finding = await (check_source if source.name else check_catalog)(config, source, health)
        samples |= sample_hosts(entries)
        rates += byte_rates(entries)
        yield finding
    if not config.sources:
        yield Finding("catalog.unset", "FAIL", "none is set", NO_SOURCE)
    if not samples:
        yield Finding("origin.unknown", "skip", "no video is known yet to ask for")
    origin_time = None
    for host, entry in samples.items():
        finding, its_time = await check_origin(OriginClient(sources.access(entry), config.origin), host, entry)
        origin_time = origin_time or its_time
        yield finding
    if too_low := check_rate_limit(config, rates):
        yield too_low
    if of_disk := check_disk(config, summary):
        yield of_disk
    yield check_clock(time.time(), origin_time)
    async for finding in check_circle(config, health):
        yield finding
    name, finding = check_keys(config)
    yield finding
    yield await check_broker(config, name)
