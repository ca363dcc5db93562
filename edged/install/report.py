"""What the owner is told once the service runs."""

import subprocess
import time
from collections.abc import Iterator

from edged.config import Config
from edged.federation.owner import as_owner
from edged.install import places, units
from edged.install.addresses import library_url, own_addresses
from edged.store.health import Health
from edged.store.reader import read_health, read_state

FIRST_SYNC_SECONDS = 20


def run_doctor(config: Config) -> int:
    """Its exit status. A small site's first sync is waited for, so that there is a video to try."""
    deadline = time.monotonic() + FIRST_SYNC_SECONDS
    while _is_in_first_sync(config) and time.monotonic() < deadline:
        time.sleep(0.5)
    edged = places.VENV / "bin" / "edged"
    return subprocess.run([edged, "doctor", "--config", places.CONFIG], check=False, cwd="/").returncode


def closing_lines(config: Config) -> Iterator[str]:
    health = _health(config)
    listening_at = health.url if health else f"http://{config.listen}/"
    url = library_url(listening_at, own_addresses())
    yield f"Settings:  {places.CONFIG}"
    if units.is_enabled(places.DASHBOARD):
        yield f"Dashboard: http://{config.dashboard.listen}/"
    if url != listening_at:
        yield "Every device that can reach this one may play, and can tell what is cached."
    elif config.listen.host in ("127.0.0.1", "::1", "localhost"):
        yield "Only this device may play. To let others in, add --listen with its address at home."
    yield f"Library:   {url}"


def _is_in_first_sync(config: Config) -> bool:
    health = _health(config)
    return health is None or any(source.state == "syncing" and not source.videos for source in health.sources)


def _health(config: Config) -> Health | None:
    with as_owner(config.state_dir), read_state(config.state_dir) as state:
        return read_health(state)
