"""Findings about the disk and the files on it."""

from collections.abc import Iterator

from edged.damage import copies_of
from edged.findings.facts import Facts
from edged.findings.finding import Finding
from edged.state_files import LEDGER_FILE, LISTS_FILE, MEDIA_FOLDER
from edged.units import show_duration, show_size

FULL_BYTES = 64 << 20  # with less than this free, hardly a video can be stored
LEDGER_LOST = "The ledger was damaged or lost, so every budget counts as spent."
RESTORE_LISTS = (
    "If you have a backup of it, stop edged and restore that. Otherwise a channel that you follow again may get new"
    " stand-ins, and the site can then tell which one is yours. "
)


def ledger(facts: Facts) -> Iterator[Finding]:
    if facts.ledger_lost:
        fix = f"Stop edged and restore {facts.disk.directory / LEDGER_FILE} from your latest backup"
        fix += "." if facts.renews_in is None else f", or wait {show_duration(facts.renews_in)} for them to renew."
        yield Finding("disk.ledger_lost", "FAIL", LEDGER_LOST, fix)


def unwritable(cause: str) -> Finding:
    text = "The edge cannot write to its disk, so videos that are not cached may not play."
    fix = (
        "See whether the disk is full, read-only or failing (sudo dmesg tells), and whether its folders belong to the"
        " user who runs edged. For a service, sudo edged install mends their owner."
    )
    return Finding("disk.unwritable", "FAIL", text, fix, cause, page="/")


def writes(facts: Facts) -> Iterator[Finding]:
    faults = facts.health.faults
    if facts.disk.refuses_health:
        yield unwritable("it cannot even write its own report, so the figures here may be out of date")
    elif facts.state != "stopped" and (LEDGER_FILE in faults or MEDIA_FOLDER in faults):
        yield unwritable("; ".join(faults.values()))
    elif faults:
        fix = "Check the disk and what else has the file open. A restart replaces a damaged file."
        text = "The edge cannot save some of its records."
        yield Finding("disk.unsaved", "warn", text, fix, "; ".join(faults.values()), page="/")


def folders(facts: Facts) -> Iterator[Finding]:
    disk = facts.disk
    if facts.state != "replay" and disk.free is not None and disk.free < FULL_BYTES:
        text, fix = "The edge's disk is full, so it cannot keep more videos.", "Free some space, or lower cache_size."
        yield Finding("disk.full", "warn", text, fix, f"it has {show_size(disk.free)} free", page="/")
    if facts.state != "replay" and disk.open_folder:
        text = f"Every user of this device may be able to read the history and the keys in {disk.open_folder}."
        fix = "Run chmod 700 on it. If its disk keeps no permissions, as with exFAT or NTFS, move it to one with ext4."
        yield Finding("disk.open", "warn", text, fix)


def damage(facts: Facts) -> Iterator[Finding]:
    for file in facts.disk.damaged:
        fix = f"Check the disk. To end this warning, delete {facts.disk.directory / copies_of(file.name)}"
        cause = f"{file.name} was damaged"
        if file.name == LISTS_FILE:
            text = "The edge has lost some or all of its lists, such as Watch later and Following."
            yield Finding("disk.lists_lost", "warn", text, RESTORE_LISTS + fix, cause, page="/")
        elif not (file.name == LEDGER_FILE and facts.ledger_lost):
            text = f"The edge has lost some or all of {file.holds}."
            yield Finding(f"disk.damaged.{file.name}", "warn", text, fix, cause)
