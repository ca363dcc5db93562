"""Whether the sources and the catalog give videos."""

from collections.abc import Sequence
from pathlib import Path

from edged.config import Config
from edged.daemon.status_text import describe_source
from edged.errors import UserError
from edged.findings.finding import Finding
from edged.findings.service import CHECK_SOURCE, of_source
from edged.sources.config import SourceConfig, without_secrets
from edged.sources.entry import Entry
from edged.sources.health import SourceHealth
from edged.sources.records import stored_progress
from edged.sources.sync.load import load_source, probe, records_file
from edged.state_files import SOURCES_FOLDER
from edged.store.health import Health, decoys_wanted
from edged.store.lock import is_locked
from edged.store.reader import read_only_uri, read_state


def stored_entries(state_dir: Path, source: str) -> list[Entry]:
    """The videos that the daemon has of a source, with as much of each as it takes to ask for it."""
    with read_state(state_dir) as state:
        rows = state.execute("SELECT id, url FROM videos WHERE listed AND source = ?", [source])
        return [Entry(video, url, source=source) for video, url in rows]


async def check_source(config: Config, source: SourceConfig, health: Health | None) -> tuple[Sequence[Entry], Finding]:
    """A whole sync may take many minutes, so the videos are those that the daemon has stored."""
    used = _as_used(source.name, source.url, health)
    entries = stored_entries(config.state_dir, source.name) if used else []
    is_running = health is not None and is_locked(config.state_dir)
    if used and is_running:
        return entries, _as_reported(used)
    try:
        await probe(source, _moved_to(config.state_dir, source))
    except UserError as error:
        return entries, Finding("source.failed", "FAIL", f"{source.name}: {error}", CHECK_SOURCE, source=source.name)
    if is_running:
        found = f"{source.name} answers, but the running daemon does not use it"
        return [], Finding("source.unused", "warn", found, "restart it")
    return entries, Finding("source.answers", "ok", f"{source.name} answers; edged serve will sync it")


async def check_catalog(config: Config, source: SourceConfig, health: Health | None) -> tuple[Sequence[Entry], Finding]:
    location = source.url
    used = _as_used("", location, health)
    if used and not used.address_is_whole and location == used.address:  # its key was not recorded
        return stored_entries(config.state_dir, ""), _as_reported(used)
    try:
        entries = (await load_source(source)).entries
    except UserError as error:
        fix = "correct the catalog, or its setting: see docs/reference/catalog.md"
        return [], Finding("catalog.failed", "FAIL", str(error), fix)
    if (decoys := decoys_wanted(config.settings)) and len(entries) <= decoys:
        found = f"too few videos ({len(entries)}) for {decoys} decoys on a miss"
        fix = "list more videos: a miss can only hide among those of the catalog"
        return entries, Finding("catalog.too_small", "warn", found, fix)
    return entries, Finding("catalog.read", "ok", f"{len(entries):,} videos")


def _moved_to(state_dir: Path, source: SourceConfig) -> str:
    """Where the daemon reads a feed that has moved. Empty for any other source."""
    return stored_progress(read_only_uri(records_file(state_dir / SOURCES_FOLDER, source))).moves.get("", "")


def _as_used(name: str, location: str, health: Health | None) -> SourceHealth | None:
    wanted = name, without_secrets(location)
    return next((used for used in (health.sources if health else ()) if (used.name, used.address) == wanted), None)


def _as_reported(used: SourceHealth) -> Finding:
    facts = f"{used.name or used.address}: {describe_source(used, is_running=True)}"
    sound = Finding("source.synced" if used.name else "catalog.synced", "ok", facts, source=used.name)
    return next(of_source(used, is_running=True), sound)
