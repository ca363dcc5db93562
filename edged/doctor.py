"""Checks all that an edge depends on. It changes nothing, and is safe beside a running daemon."""

import asyncio
import os
import secrets
import shutil
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

import aiohttp

from edged.config import Config, load_config
from edged.core.policies import build_learner
from edged.daemon.status import ledger_lost_advice, summarise
from edged.errors import UserError
from edged.federation.link import Broker, connect
from edged.federation.trust import Trust
from edged.fetch import upstream
from edged.fetch.failures import Failure, Missing, Unsupported
from edged.fetch.urls import AllowedHosts
from edged.sources.download import load_catalog
from edged.sources.entry import Entry
from edged.store.reader import is_state
from edged.units import show_duration, show_size

MOST_HOSTS = 5
BROKER_SECONDS = 10
CLOCK_TOLERANCE_SECONDS = 300
EARLIEST_TIME = 1_767_225_600  # 2026 began, and this program did not exist
SET_CLOCK = "run sudo timedatectl set-ntp true; a device without a clock battery needs the network at each start"


class Finding(NamedTuple):
    grade: Literal["ok", "warn", "FAIL", "skip"]  # only FAIL keeps the edge from doing its job
    found: str
    fix: str = ""


async def examine(config_file: Path | None, flags: Mapping[str, str | None]) -> AsyncIterator[tuple[str, Finding]]:
    try:
        config = load_config(config_file, **flags)
    except (UserError, OSError) as error:
        yield "config", Finding("FAIL", _reason(error), "correct that, and run edged doctor again for the other checks")
        return
    yield "config", check_config(config, config_file)
    entries, finding = await check_catalog(config)
    yield "catalog", finding
    samples = sample_hosts(entries)
    if not samples:
        yield "origin", Finding("skip", "there is no catalog to name one")
    origin_time = None
    for host, entry in samples.items():
        finding = await check_origin(config, host, entry)
        yield "origin", finding
        if origin_time is None and finding.grade != "FAIL":
            origin_time = await ask_time(config, entry)
    yield "disk", check_disk(config)
    yield "clock", check_clock(time.time(), origin_time)
    name, finding = check_keys(config)
    yield "keys", finding
    yield "broker", await check_broker(config, name)


def _reason(error: Exception) -> str:
    return f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)


def check_config(config: Config, file: Path | None) -> Finding:
    if not config.settings.prefetch or config.policy in ("lru", "lfu"):
        return Finding("warn", "no decoys are fetched", 'set policy = "ppvf-plus" and privacy.prefetch = 4')
    learner = build_learner(config.settings)
    if config.federation.broker and learner and not learner.applied_noise(config.privacy.noise):
        found = "federation would send exact sums, which expose decoys"
        return Finding("warn", found, 'set policy = "ppvf-plus" and leave privacy.noise at its default')
    return Finding("ok", f"{file or 'the defaults'}: policy {config.policy}, players connect to {config.listen}")


async def check_catalog(config: Config) -> tuple[Sequence[Entry], Finding]:
    if config.catalog is None:
        return [], Finding("FAIL", "none is set", "set catalog to a file or URL; edged catalog makes one from a folder")
    try:
        entries = await load_catalog(config.catalog)
    except UserError as error:
        return [], Finding(
            "FAIL", str(error), "correct the catalog, or the catalog setting: see docs/reference/catalog.md"
        )
    if len(entries) <= config.privacy.prefetch:
        found = f"too few videos ({len(entries)}) for {config.privacy.prefetch} decoys on a miss"
        return entries, Finding("warn", found, "list more videos: a miss can only hide among those of the catalog")
    return entries, Finding("ok", f"{len(entries):,} videos")


def sample_hosts(entries: Sequence[Entry]) -> dict[str, Entry]:
    """A video of each of the largest hosts. It is drawn blind, so asking for it tells the provider of no viewing."""
    by_host = defaultdict(list)
    for entry in entries:
        by_host[urlsplit(entry.url).netloc.rpartition("@")[2]].append(entry)
    largest = sorted(by_host, key=lambda host: -len(by_host[host]))[:MOST_HOSTS]
    return {host: secrets.choice(by_host[host]) for host in largest}


async def check_origin(config: Config, host: str, entry: Entry) -> Finding:
    try:
        hosts = AllowedHosts(entry.url, config.origin.allowed_hosts)
        async with (
            upstream.open_session(config.origin.timeout) as session,
            upstream.request(session, hosts, entry.url, range(1)) as reply,
        ):
            has_ranges = reply.is_partial
    except Failure as failure:
        if isinstance(failure, Missing):
            fix = f"the catalog's URL for {entry.id} is wrong or out of date: renew the catalog"
        elif isinstance(failure, Unsupported):
            fix = "see what the edge needs of an origin, and origin.allowed_hosts, in docs/reference/streaming.md"
        else:
            fix = "check this device's network, DNS and clock, and that the catalog's URLs open in a browser"
        return Finding("FAIL", f"{host}: {failure}", fix)
    if not has_ranges:
        found = f"{host} ignores ranges, so a seek waits for the download to get there"
        return Finding("warn", found, "have the provider turn on Range requests")
    return Finding("ok", f"{host} answers, with ranges")


async def ask_time(config: Config, entry: Entry) -> float | None:
    """The time on the origin's clock, if it tells."""
    try:
        url = AllowedHosts(entry.url, ()).check(entry.url)
        async with (
            upstream.open_session(config.origin.timeout) as session,
            session.head(url, allow_redirects=False) as response,
        ):
            # A cache in front of the origin repeats the Date that it stored, and says how long ago that was.
            return parsedate_to_datetime(response.headers["Date"]).timestamp() + int(response.headers.get("Age", 0))
    except (aiohttp.ClientError, TimeoutError, KeyError, ValueError, OverflowError):
        return None


def check_clock(now: float, origin_time: float | None) -> Finding:
    shown = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(now))
    if now < EARLIEST_TIME:
        return Finding("FAIL", f"{shown} is in the past, so TLS certificates will be refused", SET_CLOCK)
    if origin_time is None:
        return Finding("ok", f"{shown}, with no origin's clock to compare")
    if abs(now - origin_time) > CLOCK_TOLERANCE_SECONDS:
        gap = f"{show_duration(abs(now - origin_time))} {'ahead of' if now > origin_time else 'behind'}"
        return Finding("warn", f"{shown} is {gap} the origin's clock", SET_CLOCK)
    return Finding("ok", f"{shown}, like the origin's")


def check_disk(config: Config) -> Finding:
    folder = config.state_dir
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        usable = nearest.is_dir() and os.access(nearest, os.R_OK | os.W_OK | os.X_OK)
    except OSError:
        nearest, usable = folder, False
    if not usable:
        fix = "run edged doctor as the service's user (sudo -u edged), or choose another state_dir"
        return Finding("FAIL", f"{nearest} is not a folder that this user can write", fix)
    try:
        summary = summarise(folder) if is_state(folder) else None
    except (UserError, OSError) as error:
        return Finding("FAIL", _reason(error), "start edged serve, which upgrades or rebuilds what it can")
    if summary and summary.budgets.ledger_lost:
        return Finding("FAIL", "the ledger is unusable", ledger_lost_advice(folder, summary.budgets.renews_in))
    free = shutil.disk_usage(nearest).free
    room = free + (summary.cache_used if summary else 0) - config.log.max_size
    if room < config.cache_size:
        found = f"{folder} has {show_size(free)} free, too little for a cache of {show_size(config.cache_size)}"
        return Finding("warn", found, f"free some space, or set cache_size below {show_size(max(room, 0))}")
    return Finding("ok", f"{folder} has {show_size(free)} free, for a cache of {show_size(config.cache_size)}")


def check_keys(config: Config) -> tuple[str, Finding]:
    """The name under which the edge logs in to the broker, and the finding."""
    if not config.federation.broker:
        return "", Finding("skip", "no broker is set, so none are needed")
    try:
        identity, cohort = Trust(config.state_dir).load()
    except (UserError, OSError) as error:
        fix = "enrol this edge with edged init, cp-coordinator enroll and edged join: see docs/household/federation.md"
        return "", Finding("FAIL", _reason(error), fix)
    card, pinned, least = identity.card, len(cohort.members), config.federation.min_roster
    if pinned < least:
        found = f"cohort {cohort.name} has {pinned} of the {least} edges that federation.min_roster asks for"
        return card.name, Finding("warn", found, "have more edges enrolled, then run edged join on the new cohort file")
    return card.name, Finding("ok", f"{card.name} ({card.fingerprint}) is in cohort {cohort.name}, of {pinned} edges")


async def check_broker(config: Config, name: str) -> Finding:
    federation = config.federation
    if not federation.broker:
        return Finding("skip", "none is set, so this edge learns alone")
    fix = "check that the broker runs, and the broker, username, password_file and ca_file under [federation]"
    try:
        broker = Broker(
            federation.broker,
            username=federation.username,
            password_file=federation.password_file,
            ca_file=federation.ca_file,
        )
        async with asyncio.timeout(BROKER_SECONDS), connect(broker, name):
            return Finding("ok", f"{broker.url} lets this edge in")
    except TimeoutError:
        return Finding("FAIL", f"{federation.broker} does not answer within {BROKER_SECONDS} s", fix)
    except (UserError, OSError) as error:
        return Finding("FAIL", _reason(error), fix)
