"""The owner's choices: a TOML file, with flags over it. docs/reference/configuration.md describes every key."""

import difflib
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct, field

from edged.core.settings import DAY, HOUR, Settings
from edged.errors import UserError
from edged.net.proxy import checked_proxy
from edged.parsing.text import MIB, decode, quoted, too_large
from edged.sources.config import CatalogSetting, SourceConfig, named
from edged.units import Address, Duration, Hours, Size

MAX_BYTES = MIB

Count = Annotated[int, Meta(ge=1, le=2**40)]
_Source = TypeVar("_Source", bound=SourceConfig)
_CORE = Settings()
_PASTED = re.compile("[\u00a0\u2018\u2019\u201c\u201d]")  # what web pages and word processors leave behind


def _default_state_dir() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "edged"


class Section(Struct, frozen=True, kw_only=True):
    """A table of the file."""


class Privacy(Section, frozen=True):
    prefetch: int = _CORE.prefetch
    budget: float = _CORE.budget
    cost: float = _CORE.cost
    budget_period: Duration = Duration(_CORE.budget_period_days * DAY)
    noise: float = _CORE.noise
    window: Duration | None = None
    next_episode: bool = _CORE.next_episode


class Origin(Section, frozen=True):
    allowed_hosts: tuple[str, ...] = ()
    max_height: Count = 1080
    max_bitrate: Count | None = None  # bits a second
    rate_limit: Size | None = None  # a second
    daily_decoy_allowance: Size | None = None
    background_hours: Hours | None = None
    when_spent: Literal["refuse", "bare"] = "refuse"
    timeout: Duration = Duration(8)
    proxy: str | None = None
    proxy_credentials_file: Path | None = None


class Players(Section, frozen=True):
    cors_origins: tuple[str, ...] = ()
    host_names: tuple[str, ...] = ()
    max_connections: Count = 512
    max_batches: Count = 16
    misses_per_minute: Count = 60
    limit_loopback: bool = False


class Library(Section, frozen=True):
    thumbnails: Size = Size(250_000_000)
    show_cached: bool = False
    history: bool = False


class Log(Section, frozen=True):
    keep: Duration = Duration(90 * DAY)
    max_size: Size = Size(200_000_000)
    name_clients: bool = False


class Metrics(Section, frozen=True):
    allow: tuple[str, ...] = ("127.0.0.0/8", "::1")


class BrokerOptions(Section, frozen=True):
    broker: str | None = None
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None


class CircleOptions(BrokerOptions, frozen=True):
    min_size: Annotated[int, Meta(ge=2, le=12)] = 3
    when_short: Literal["decoys", "wait"] = "decoys"


class Federation(BrokerOptions, frozen=True):
    min_roster: Annotated[int, Meta(ge=2)] = 3
    min_window: Duration = Duration(600)


class Dashboard(Section, frozen=True):
    listen: Address = Address("127.0.0.1:8501")
    password_file: Path | None = None


class Config(Section, frozen=True):
    source: tuple[SourceConfig, ...] = ()
    catalog: str | None = None
    catalog_refresh: Duration = Duration(HOUR)
    state_dir: Path = field(default_factory=_default_state_dir)
    listen: Address = Address("127.0.0.1:8080")
    cache_size: Size = Size(20_000_000_000)
    policy: str = _CORE.policy
    privacy: Privacy = Privacy()
    origin: Origin = Origin()
    players: Players = Players()
    library: Library = Library()
    log: Log = Log()
    metrics: Metrics = Metrics()
    circle: CircleOptions = CircleOptions()
    federation: Federation = Federation()
    dashboard: Dashboard = Dashboard()

    @property
    def catalog_source(self) -> CatalogSetting:
        return _inheriting(CatalogSetting(url=self.catalog or "", allowed_hosts=self.origin.allowed_hosts), self.origin)

    @property
    def sources(self) -> tuple[SourceConfig, ...]:
        """With the `catalog` setting, which comes first."""
        return self.source if self.catalog is None else (self.catalog_source, *self.source)

    @property
    def settings(self) -> Settings:
        privacy = self.privacy
        return Settings(
            policy=self.policy,
            prefetch=privacy.prefetch,
            budget=privacy.budget,
            cost=privacy.cost,
            budget_period_days=privacy.budget_period / DAY,
            noise=privacy.noise,
            window_hours=None if privacy.window is None else privacy.window / HOUR,
            next_episode=privacy.next_episode,
        )


def load_config(path: Path | None = None, *, proxy: str | None = None, **flags: Any) -> Config:
    """`flags` are top-level keys as the file would spell them, or whole tables; one that is None is not set."""
    given = {key: value for key, value in flags.items() if value is not None}
    if path is None:
        return with_proxy(_convert(given, Path()), proxy)
    written = _read(path)
    try:
        config = _convert(written, path.parent)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    over = _convert(given, Path())
    return with_proxy(msgspec.structs.replace(config, **{key: getattr(over, key) for key in given}), proxy)


def with_proxy(config: Config, proxy: str | None, key: str = "--proxy") -> Config:
    """`proxy`, or else `origin.proxy`, goes into each source that has none, so that no user of one can miss it."""
    origin = config.origin if proxy is None else msgspec.structs.replace(config.origin, proxy=checked_proxy(proxy, key))
    sources = tuple(_inheriting(source, origin) for source in config.source)
    return msgspec.structs.replace(config, origin=origin, source=sources)


def _inheriting(source: _Source, origin: Origin) -> _Source:
    if origin.proxy is None or not (source.proxy is None or source.inherits_proxy):
        return source
    inherited = {"proxy": origin.proxy, "proxy_credentials_file": origin.proxy_credentials_file}
    return msgspec.structs.replace(source, inherits_proxy=True, **inherited)


def parse_config(text: str, folder: Path) -> Config:
    """The settings of a file in `folder` that is yet to be written. `text` is valid TOML."""
    return _convert(tomllib.loads(text), folder)


def config_keys(section: type[Section] = Config, prefix: str = "") -> Iterator[str]:
    """Every key, with its table before a dot."""
    for member in msgspec.structs.fields(section):
        if isinstance(member.default, Section):
            yield from config_keys(type(member.default), f"{prefix}{member.name}.")
        else:
            yield prefix + member.name


def _read(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise too_large(str(path), MAX_BYTES)
    text = decode(data, str(path))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        pasted = "; it has no-break spaces or curly quotes: retype them" if _PASTED.search(text) else ""
        raise UserError(f"{path}: not valid TOML: {error}{pasted}") from None


def _convert(table: Mapping[str, Any], folder: Path) -> Config:
    """Relative paths start from `folder`."""

    def read_custom(kind: type, written: Any) -> object:
        if kind in (Size, Duration, Address, Hours):
            return kind.parse(written)
        return _path(written, folder)

    _refuse_unknown_keys(table)
    if "source" in table:
        table = {**table, "source": _source_tables(table["source"])}
    catalog = table.get("catalog")
    try:
        if isinstance(catalog, str | Path) and "://" not in str(catalog):
            table = {**table, "catalog": str(_path(catalog, folder))}
        config = msgspec.convert(table, Config, dec_hook=read_custom)
    except ValueError as error:
        problem, _, key = str(error).partition(" - at `$.")
        raise UserError(f"{key.rstrip('`') or 'catalog'}: {_in_plain_words(problem)}") from None
    _check_ranges(config)
    config = msgspec.structs.replace(config, source=named(config.source, folder))
    return with_proxy(config, config.origin.proxy, "origin.proxy")


def _source_tables(written: object) -> list[object]:
    """A bare address stands for a table with only `url`, and one source for a list of one."""
    sources = written if isinstance(written, list | tuple) else [written]
    keys = [f"source.{key}" for key in SourceConfig.__struct_fields__ if key != "inherits_proxy"]
    for source in sources:
        for key in source if isinstance(source, Mapping) else ():
            _require_known(f"source.{key}", keys)
    return [{"url": source} if isinstance(source, str) else source for source in sources]


def _path(written: object, folder: Path) -> Path:
    if not isinstance(written, str | Path) or not str(written).strip() or b"\0" in os.fsencode(written):
        raise ValueError(f"{written!r} is not a path")
    try:
        return folder / Path(written).expanduser()
    except RuntimeError:
        raise ValueError(f"{written!r} starts with the home folder of an unknown user") from None


def _in_plain_words(problem: str) -> str:
    words = {"int": "a whole number", "float": "a number", "str": "text in quotes", "bool": "true or false"}
    words |= {"array": "a list in brackets", "object": "a table"}
    problem = re.sub(r"`(\w+)(?: \| null)?`", lambda kind: words.get(kind[1], kind[1]), problem)
    return problem.replace("Expected", "expected").replace("Invalid enum value", "it cannot be")


def _refuse_unknown_keys(table: Mapping[str, Any]) -> None:
    keys = list(config_keys())
    sections = sorted({key.partition(".")[0] for key in keys if "." in key})
    for name, value in table.items():
        if name not in sections:
            _require_known(name, sections if isinstance(value, Mapping) and name not in keys else keys)
        elif isinstance(value, Mapping):
            for inner in value:
                _require_known(f"{name}.{inner}", keys)


def _require_known(key: str, known: list[str]) -> None:
    if key in known:
        return
    section, _, name = key[:100].lower().rpartition(".")
    # A name that several tables share is looked for in the table where it was written.
    by_name = {other.rpartition(".")[2]: other for other in sorted(known, key=lambda k: k.startswith(section + "."))}
    close = difflib.get_close_matches(name, by_name, 1)
    if not close:
        raise UserError(f"unknown key {quoted(key)}: docs/reference/configuration.md lists the keys")
    table, _, meant = by_name[close[0]].rpartition(".")
    where = "" if table == section else f" under [{table}]" if table else " above the first [table]"
    raise UserError(f"unknown key {quoted(key)}: did you mean {meant}{where}?")


def _check_ranges(config: Config) -> None:
    config.settings  # noqa: B018  (the core checks its own ranges)
    for key, value, least, unit in (
        ("catalog_refresh", config.catalog_refresh, 1, "s"),
        ("origin.timeout", config.origin.timeout, 0.01, "s"),
        ("origin.rate_limit", config.origin.rate_limit, 1000, "B"),
        ("log.max_size", config.log.max_size, 1_000_000, "B"),
    ):
        if (math.inf if value is None else value) < least:
            raise UserError(f"{key}: it must be at least {least}{unit}")
    for network in config.metrics.allow:
        try:
            ip_network(network, strict=False)
        except ValueError:
            raise UserError(f"metrics.allow: {quoted(network)} is not an address such as 192.168.1.0/24") from None
