"""Whether the sources and the catalog give videos."""

from collections.abc import Sequence
from pathlib import Path

from edged.config import Config
from edged.daemon.status_text import describe_source
from edged.doctor.finding import Finding
from edged.errors import UserError
from edged.sources.config import SourceConfig, without_secrets
from edged.sources.entry import Entry
from edged.sources.health import SourceHealth
from edged.sources.records import stored_progress
from edged.sources.sync.load import load_source, probe, records_file
from edged.state_files import SOURCES_FOLDER
from edged.store.health import Health
from edged.store.lock import is_locked
from edged.store.reader import read_only_uri, read_state

SEE_MANUAL = "check the address in a browser, and see docs/household/sources.md"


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
        return entries, _as_reported(used, source.name)
    try:
        await probe(source, _moved_to(config.state_dir, source))
    except UserError as error:
        return entries, Finding("FAIL", f"{source.name}: {error}", SEE_MANUAL)
    if is_running:
        return [], Finding("warn", f"{source.name} answers, but the running daemon does not use it", "restart it")
    return entries, Finding("ok", f"{source.name} answers; edged serve will sync it")


async def check_catalog(config: Config, source: SourceConfig, health: Health | None) -> tuple[Sequence[Entry], Finding]:
    location = source.url
    used = _as_used("", location, health)
    if used and not used.address_is_whole and location == used.address:  # its key was not recorded
        return stored_entries(config.state_dir, ""), _as_reported(used, location)
    try:
        entries = (await load_source(source)).entries
    except UserError as error:
        return [], Finding("FAIL", str(error), "correct the catalog, or its setting: see docs/reference/catalog.md")
    if len(entries) <= config.privacy.prefetch:
        found = f"too few videos ({len(entries)}) for {config.privacy.prefetch} decoys on a miss"
        return entries, Finding("warn", found, "list more videos: a miss can only hide among those of the catalog")
    return entries, Finding("ok", f"{len(entries):,} videos")


def check_dead(health: Health) -> Finding:
    found = f"{health.dead:,} known to be dead: listed, but the origin has no such file"
    return Finding("warn", found, "a later sync may find their new URLs; in a catalog of your own, correct them")


def _moved_to(state_dir: Path, source: SourceConfig) -> str:
    """Where the daemon reads a feed that has moved. Empty for any other source."""
    return stored_progress(read_only_uri(records_file(state_dir / SOURCES_FOLDER, source))).moves.get("", "")


def _as_used(name: str, location: str, health: Health | None) -> SourceHealth | None:
    wanted = name, without_secrets(location)
    return next((used for used in (health.sources if health else ()) if (used.name, used.address) == wanted), None)


def _as_reported(used: SourceHealth, name: str) -> Finding:
    if used.error:
        return Finding("warn" if used.videos else "FAIL", f"{name}: {used.error}", SEE_MANUAL)
    if used.warnings:
        return Finding("warn", f"{name}: {'; '.join(used.warnings)}", "see docs/household/sources.md")
    return Finding("ok", f"{name}: {describe_source(used, is_running=True)}")
