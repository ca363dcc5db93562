"""The service's config: what it has, with the owner's flags over it. Comments and all other keys stay."""

import grp
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT
from yarl import URL

from edged.config import Config, load_config, parse_config
from edged.errors import UserError
from edged.install import places
from edged.install.hand_run import HandRun
from edged.install.own_files import own_files
from edged.install.steps import InstallStep, write
from edged.parsing.text import decode
from edged.sources.config import is_url, require_file

Table = MutableMapping[str, Any]


class ConfigDraft:
    def __init__(self, origin: Path) -> None:
        """Start from the file at `origin`."""
        load_config(origin)  # which names any mistake in it
        self._document = tomlkit.parse(decode(origin.read_bytes(), str(origin)))
        self._copies: dict[Path, Path] = {}  # by where each will be
        if origin.parent != places.CONFIG.parent:
            self._bring_files(self._document, origin.parent)

    @property
    def config(self) -> Config:
        return parse_config(self.text, places.CONFIG.parent)

    @property
    def text(self) -> str:
        return tomlkit.dumps(self._document)

    def has(self, key: str) -> bool:
        return key in self._document

    def set(self, key: str, value: object) -> None:
        """`key` has its table before a dot. A value of None changes nothing."""
        if value is None:
            return
        section, _, name = key.rpartition(".")
        table = self._document.setdefault(section, tomlkit.table()) if section else self._document
        table[name] = self._reachable(str(value), Path()) if key == "catalog" else str(value)

    def add_source(self, url: str, **options: object) -> None:
        """As a table, which is where a source's options go, unless the file has a plain list."""
        source: Table = {"url": url.strip(), **{key: value for key, value in options.items() if value}}
        self._bring_files(source, Path())
        if source["url"].rstrip("/") in {known.url.rstrip("/") for known in self.config.source}:
            return
        sources = self._document.setdefault("source", tomlkit.aot())
        if isinstance(sources, AoT):
            sources.append(source)
        else:
            listed = sources.unwrap()
            self._document["source"] = [*(listed if isinstance(listed, list) else [listed]), source["url"]]

    def take_settings(self, hand_run: HandRun, flagged_sources: Sequence[str]) -> None:
        """Take the settings that the edge which was run by hand was given as flags."""
        if (health := hand_run.health) is None or health.kind != "daemon":
            return
        config = self.config
        if health.policy != config.policy:
            self.set("policy", health.policy)
        if health.capacity != config.cache_size:
            self.set("cache_size", f"{health.capacity}B")
        if health.url and not self.has("listen") and URL(health.url).host != config.listen.host:
            self.set("listen", URL(health.url).raw_authority)
        if flagged_sources or config.source or config.catalog:
            return
        for used in health.sources:
            if not used.address_is_whole:
                raise UserError(f"the key in {used.address} was not recorded: name it again, with --source")
            if used.name:
                own_proxy = used.proxy if used.proxy != health.proxy else None
                self.add_source(used.address, proxy=own_proxy, headers_file=used.headers_file, ca_file=used.ca_file)
            else:
                self.set("catalog", used.address)

    def repoint_moved_files(self, origin: Path, folder: Path) -> None:
        """The config may name a file that moves with the state, such as a broker's password beside the key."""
        moved = {path.resolve(): folder / path.relative_to(origin) for path in own_files(origin)}

        def after_move(location: str) -> str:
            path = (places.CONFIG.parent / location).resolve()
            return location if is_url(location) else str(moved.get(path, location))

        _change_paths(self._document, after_move)

    def steps(self) -> Iterator[InstallStep]:
        for target, origin in self._copies.items():
            text = f"Copy {origin} to {target}, where the service can see it"
            yield InstallStep(text, partial(_write_privately, target, origin.read_bytes()))
        if not places.CONFIG.exists() or decode(places.CONFIG.read_bytes(), str(places.CONFIG)) != self.text:
            yield InstallStep(f"Write {places.CONFIG}", partial(_write_privately, places.CONFIG, self.text.encode()))

    def _bring_files(self, table: Table, folder: Path) -> None:
        """Make each path of a table, which starts from `folder`, one that the service can open."""
        _change_paths(table, partial(self._reachable, folder=folder))

    def _reachable(self, location: str, folder: Path) -> str:
        if is_url(location):
            return location
        path = (folder / Path(location).expanduser()).absolute()
        require_file(str(path) if folder != Path() else location)
        if not places.is_hidden(path):
            return str(path)
        target = places.CONFIG.with_name(path.name)
        if target == places.CONFIG or self._copies.setdefault(target, path) != path:
            raise UserError(f"two files would become {target}: rename {path}")
        return str(target)


def _change_paths(table: Table, change: Callable[[str], str]) -> None:
    """Apply `change` to each value that may name a file. One that stays the same keeps its spelling."""
    for key, value in list(table.items()):
        if isinstance(value, MutableMapping):
            _change_paths(value, change)
        elif isinstance(value, list) and key == "source":
            for position, source in enumerate(value):
                if not isinstance(source, str):
                    _change_paths(source, change)
                elif (changed := change(source)) != source:
                    value[position] = changed
        elif (key in ("source", "url", "catalog") or key.endswith("_file")) and (
            changed := change(str(value))
        ) != value:
            table[key] = changed


def _write_privately(path: Path, content: bytes) -> None:
    """An address or a header may hold a key."""
    write(path, content, 0o640, grp.getgrnam(places.USER).gr_gid)
