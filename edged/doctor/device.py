"""The device's clock and disk."""

import os
import shutil
import time
from pathlib import Path

from edged.config import Config
from edged.daemon.status import Summary
from edged.findings.disk import write_fault
from edged.findings.finding import Finding
from edged.findings.storage import unwritable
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
        return Finding("clock.past", "FAIL", f"{shown} is in the past, so TLS certificates will be refused", SET_CLOCK)
    if origin_time is None:
        return Finding("clock.uncompared", "ok", f"{shown}, with no origin's clock to compare")
    if abs(now - origin_time) > CLOCK_TOLERANCE_SECONDS:
        gap = f"{show_duration(abs(now - origin_time))} {'ahead of' if now > origin_time else 'behind'}"
        return Finding("clock.off", "warn", f"{shown} is {gap} the origin's clock", SET_CLOCK)
    return Finding("clock.right", "ok", f"{shown}, like the origin's")


def check_units(named: Path) -> Finding | None:
    """None if the service's units can write in the state directory that its config names."""
    opened = places.opened_state_dir()
    if named == opened or (is_state(named) and is_locked(named)):  # the owner may have opened it by hand
        return None
    found = f"the config names {named} as state_dir, but the units keep videos in {opened}"
    return Finding("units.other_folder", "FAIL", found, "run sudo edged install, which moves the state there")


def check_disk(config: Config, summary: Summary | None) -> Finding | None:
    """None if only the edge's own findings have something to say against it."""
    folder, media = config.state_dir, config.state_dir / MEDIA_FOLDER
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        usable = nearest.is_dir() and os.access(nearest, os.R_OK | os.X_OK, effective_ids=True)
    except OSError:
        nearest, usable = folder, False
    if not usable:
        fix = "run edged doctor with sudo, or choose another state_dir"
        return Finding("disk.closed", "FAIL", f"{nearest} is not a folder that this user can write", fix)
    if fault := write_fault(nearest):
        return unwritable(f"a write in {nearest} failed: {fault}")
    if fault := media_fault(media) or write_fault(media):
        return unwritable(f"no video can be stored in {media}: {fault}")
    free = shutil.disk_usage(media if media.is_dir() else nearest).free
    room = free + (summary.cache_used if summary else 0) - config.log.max_size
    has_free, cache = f"{folder} has {show_size(free)} free", f"a cache of {show_size(config.cache_size)}"
    if room < config.cache_size:
        found = f"{has_free}, too little for {cache} and a log of {show_size(config.log.max_size)}"
        other = f"set cache_size below {show_size(room)}" if room > 0 else "put state_dir on a larger disk"
        return Finding("disk.too_small", "warn", found, f"free {show_size(config.cache_size - room)}, or {other}")
    is_faulted = summary and any(finding.part == "disk" for finding in summary.findings)
    return None if is_faulted else Finding("disk.sound", "ok", f"{has_free}, for {cache}")
