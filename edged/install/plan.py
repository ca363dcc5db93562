"""What installing and removing will do. Making a plan changes nothing, so that is when bad input is refused."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from edged.config import Config
from edged.errors import UserError
from edged.install import places, units
from edged.install.addresses import first_listen, own_addresses
from edged.install.config_file import ConfigDraft
from edged.install.hand_run import HandRun, find_hand_run
from edged.install.program import COMMANDS, is_linked, program_steps
from edged.install.state_dir import backup_steps, check_folder, make_step, move_step, nearest_folder
from edged.install.steps import InstallStep
from edged.net.proxy import checked_proxy
from edged.store.reader import is_state

DISK_SHARE = 0.7  # of the free space, the most that a first cache takes
MEGABYTE = 1_000_000


@dataclass(frozen=True)
class InstallFlags:
    sources: tuple[str, ...] = ()
    catalog: str | None = None
    listen: str | None = None
    cache_size: str | None = None
    proxy: str | None = None
    state_dir: Path | None = None
    take_over: Path | None = None


def plan_install(flags: InstallFlags) -> tuple[Config, list[InstallStep]]:
    """The service's settings, and the steps that lead to it."""
    named_before = _named_state_dir()
    folder = flags.state_dir.resolve() if flags.state_dir else named_before
    check_folder(folder)
    # Units that were copied by hand use their own folder, whatever the config names.
    in_use = next(filter(is_state, (places.opened_state_dir(), named_before, folder)), None)
    if in_use and flags.take_over:
        raise UserError(f"the service already has a state, in {in_use}, which cannot be merged with another")
    hand_run = None if in_use else find_hand_run(flags.take_over)
    draft = _draft_config(flags, folder, hand_run)
    earlier = hand_run.folder if hand_run else in_use
    current = earlier if earlier and not is_state(folder) else folder
    if current != folder:
        draft.repoint_moved_files(current, folder)
    steps = [units.user_step(), make_step(folder), *units.stop_steps(), *program_steps(), *draft.steps()]
    if current != folder:
        steps.append(move_step(current, folder))
    elif earlier and not earlier.samefile(folder):
        steps.append(InstallStep(f"Use the state that is in {folder}. The one in {earlier} is left as it is"))
    return draft.config, [*steps, *backup_steps(current, folder), *units.start_steps(folder)]


def plan_removal() -> Iterator[InstallStep]:
    """A coordinator that is in use goes on running."""
    keeps_coordinator = units.is_enabled(places.COORDINATOR)
    removed = units.installed_edge_units()
    if units.is_installed(places.COORDINATOR) and not keeps_coordinator:
        removed.append(places.COORDINATOR)
    if removed:
        yield InstallStep(f"Stop and remove {', '.join(removed)}", partial(units.remove_units, removed))
    if keeps_coordinator:
        return
    links = [places.COMMANDS / name for name in COMMANDS if is_linked(name)]
    for path in filter(Path.exists, (places.SYSUSERS, *links)):
        yield InstallStep(f"Remove {path}", path.unlink)


def kept_after_removal() -> list[Path]:
    """By the units, and not by the config: a mistake in that must not keep the service from being removed."""
    return list(filter(Path.exists, (places.CONFIG.parent, places.opened_state_dir(), places.VENV)))


def _named_state_dir() -> Path:
    return places.named_state_dir(places.CONFIG) if places.CONFIG.exists() else places.STATE


def _draft_config(flags: InstallFlags, folder: Path, hand_run: HandRun | None) -> ConfigDraft:
    is_new = not places.CONFIG.exists()
    draft = ConfigDraft(_first_config(hand_run) if is_new else places.CONFIG)
    if not draft.has("state_dir") or draft.config.state_dir != folder:
        draft.set("state_dir", folder)
    if is_new and hand_run:
        draft.take_settings(hand_run, [*flags.sources, *filter(None, [flags.catalog])])
    if is_new and not draft.has("listen"):
        draft.set("listen", first_listen(own_addresses()))
    room = int(DISK_SHARE * shutil.disk_usage(nearest_folder(folder)).free)
    if is_new and not hand_run and room < draft.config.cache_size:  # its videos are not thrown out
        draft.set("cache_size", f"{room // MEGABYTE}MB")
    for key in ("catalog", "listen", "cache_size"):
        draft.set(key, getattr(flags, key))
    if flags.proxy:
        draft.set("origin.proxy", checked_proxy(flags.proxy, "--proxy"))
    elif (
        hand_run and hand_run.health and not draft.config.origin.proxy
    ):  # or the service would show the address that it hid
        draft.set("origin.proxy", hand_run.health.proxy)
    for url in flags.sources:
        draft.add_source(url)
    if not draft.config.source and not draft.config.catalog:
        raise UserError("name the site that you watch, as in edged install --source https://a-peertube.example")
    return draft


def _first_config(hand_run: HandRun | None) -> Path:
    if hand_run and hand_run.health and hand_run.health.config_file and Path(hand_run.health.config_file).exists():
        return Path(hand_run.health.config_file)
    return places.shipped("edged.toml")
