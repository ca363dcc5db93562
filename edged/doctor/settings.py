"""The settings to check: those given, or else those that the daemon runs with."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from yarl import URL

from edged.config import Config, load_config, with_proxy
from edged.core.policies import build_learner
from edged.errors import UserError
from edged.findings.finding import Finding
from edged.findings.privacy import exact_sums, no_decoys
from edged.sources.config import SourceConfig, without_secrets
from edged.sources.health import SourceHealth, starting
from edged.store.health import Health, decoys_wanted
from edged.store.reader import read_health, read_state
from edged.units import Address, Size


def last_health(state_dir: Path) -> Health | None:
    """What the daemon last said of itself. The check of the disk reports a state that cannot be read."""
    with suppress(UserError, OSError), read_state(state_dir) as state:
        health = read_health(state)
        return health if health and health.kind == "daemon" else None
    return None


def load_settings(file: Path | None, flags: Mapping[str, Any]) -> tuple[Config, Path | None]:
    """Also returns the file that was read. A daemon may have been started with flags that no file holds."""
    config = load_config(file, **flags)
    health = last_health(config.state_dir)
    if health is None:
        return config, file
    if config.source or config.catalog:  # without its proxy, the doctor would show the address that the daemon hides
        return with_proxy(config, config.origin.proxy or health.proxy), file
    if file is None and health.config_file:
        file = Path(health.config_file)
        config = load_config(file, state_dir=config.state_dir)
    in_file = {source.name: source for source in config.source}
    sources = tuple(in_file.get(used.name) or _as_flag(used, health) for used in health.sources if used.name)
    catalog = next((used.address for used in health.sources if not used.name), None)
    if config.catalog and catalog == without_secrets(config.catalog):
        catalog = config.catalog
    listen = Address(URL(health.url).raw_authority) if health.url else config.listen
    flagged = {"policy": health.policy, "cache_size": Size(health.capacity), "listen": listen}
    return with_proxy(
        replace(config, source=sources, catalog=catalog, **flagged), flags.get("proxy") or health.proxy
    ), file


def _as_flag(used: SourceHealth, health: Health) -> SourceConfig:
    return SourceConfig(
        url=used.address, name=used.name, proxy=None if used.proxy in ("", health.proxy) else used.proxy
    )


def check_config(config: Config, file: Path | None) -> Finding:
    named, learner = str(file or "a config file"), build_learner(config.settings)
    found = f"{file or 'no config file'}: policy {config.policy}, players connect to {config.listen}"
    key = "config.sound"
    if not decoys_wanted(config.settings):
        bare = no_decoys([starting(source) for source in config.sources], named, has_circle=bool(config.circle.broker))
        if bare.is_advice:
            return bare
        key, found = bare.key, f"{found}. {bare.text}"  # behind a proxy, that is a setting which the manual offers
    if config.federation.broker and learner and not learner.applied_noise(config.privacy.noise):
        return exact_sums(named)
    return Finding(key, "ok", found)
