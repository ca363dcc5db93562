"""The device's clock and disk."""

import os
import shutil
import time
from pathlib import Path

from edged.config import Config
from edged.daemon.status import ledger_lost_advice, summarise
from edged.doctor.finding import Finding, reason
from edged.errors import UserError
from edged.install import places
from edged.state_files import MEDIA_FOLDER
from edged.store.lock import is_locked
from edged.store.media import media_fault
from edged.store.reader import is_state
from edged.units import show_duration, show_size

CLOCK_TOLERANCE_SECONDS = 300
EARLIEST_TIME = 1_767_225_600  # 2026 began, and this program did not exist
SET_CLOCK = "run sudo timedatectl set-ntp true; a device without a clock battery needs the network at each start"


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


def check_units(named: Path) -> Finding | None:
    """None if the service's units can write in the state directory that its config names."""
    opened = places.opened_state_dir()
    if named == opened or (is_state(named) and is_locked(named)):  # the owner may have opened it by hand
        return None
    found = f"the config names {named} as state_dir, but the units keep videos in {opened}"
    return Finding("FAIL", found, "run sudo edged install, which moves the state there")


def check_disk(config: Config) -> Finding:
    folder = config.state_dir
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        usable = nearest.is_dir() and os.access(nearest, os.R_OK | os.W_OK | os.X_OK, effective_ids=True)
    except OSError:
        nearest, usable = folder, False
    if not usable:
        fix = "run edged doctor with sudo, or choose another state_dir"
        return Finding("FAIL", f"{nearest} is not a folder that this user can write", fix)
    try:
        summary = summarise(folder) if is_state(folder) else None
    except (UserError, OSError) as error:
        return Finding("FAIL", reason(error), "start edged serve, which upgrades or rebuilds what it can")
    if summary and summary.budgets.ledger_lost:
        return Finding("FAIL", "the ledger is unusable", ledger_lost_advice(folder, summary.budgets.renews_in))
    media = folder / MEDIA_FOLDER
    if fault := media_fault(media):
        fix = "check its disk, and give it to the user who runs edged; for a service, sudo edged install does so"
        return Finding("FAIL", f"no video can be stored in {media}: {fault}", fix)
    if media.is_dir() and media.stat().st_dev != folder.stat().st_dev:
        folder = nearest = media
    free = shutil.disk_usage(nearest).free
    room = free + (summary.cache_used if summary else 0) - config.log.max_size
    if room < config.cache_size:
        found = f"{folder} has {show_size(free)} free, too little for a cache of {show_size(config.cache_size)}"
        return Finding("warn", found, f"free some space, or set cache_size below {show_size(max(room, 0))}")
    return Finding("ok", f"{folder} has {show_size(free)} free, for a cache of {show_size(config.cache_size)}")
