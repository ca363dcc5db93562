"""How each source's sync is going, for `edged status`, `edged doctor` and the dashboard."""

import re
from pathlib import Path
from typing import Literal

from msgspec import Struct

from edged.sources.config import HIDDEN, CatalogSetting, SourceConfig, is_url, proxy_of, without_secrets

Kind = Literal["", "peertube", "ccc", "feed", "opml", "catalog"]  # empty until the address has answered


class SourceHealth(Struct, frozen=True, kw_only=True):
    """A stored format: add fields only with a default. It holds no secret. Times are Unix seconds."""

    name: str  # as in `Entry.source`, so empty for the `catalog` setting
    address: str  # the file, or the URL without what may be a key
    address_is_whole: bool = True  # false if anything was taken off
    has_headers: bool = False  # of the owner's, such as a login
    headers_file: str | None = None
    ca_file: str | None = None
    private: bool = False
    proxy: str = ""  # the one that it is asked through
    kind: Kind = ""
    state: Literal["syncing", "ready", "failed"] = "syncing"
    step: str = ""  # while syncing, what is being done, as in "listing videos"
    done: int = 0  # of that step
    total: int | None = None
    videos: int = 0  # in the catalog now
    skipped: dict[str, int] = {}  # items left out, by reason
    synced: float | None = None  # when a sync last ended well
    next_sync: float | None = None
    counted: float | None = None  # when view counts were last read; None for a source that publishes none
    warnings: tuple[str, ...] = ()  # of a sync that ended well
    error: str | None = None  # why the latest sync failed, or was not believed; the old catalog is then in use

    @property
    def progress(self) -> str:
        return show_progress(self.step, self.done, self.total)


def show_progress(step: str, done: int, total: int | None) -> str:
    """Such as "listing videos: 1,200 of 20,000"."""
    return step + (f": {done:,}" if done or total else "") + (f" of {total:,}" if total else "")


def starting(config: SourceConfig) -> SourceHealth:
    address = without_secrets(config.url) if is_url(config.url) else str(Path(config.url).absolute())
    return SourceHealth(
        name=config.name,
        address=address,
        address_is_whole=not is_url(config.url)
        or not (HIDDEN in address or re.search(r"\?|^[^/]*//[^/]*@", config.url)),
        has_headers=bool(config.headers or config.headers_file),
        headers_file=str(config.headers_file.absolute()) if config.headers_file else None,
        ca_file=str(config.ca_file.absolute()) if config.ca_file else None,
        private=config.private,
        proxy=proxy_of(config),
        kind="catalog" if isinstance(config, CatalogSetting) else "",
    )
