"""The owner's choices for one source: a `[[source]]` table, or the defaults for a `--source` flag."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace
from yarl import URL

from edged.errors import UserError
from edged.net.addresses import zone_of_host
from edged.net.proxy import DIRECT, checked_proxy
from edged.units import Duration, Size

FetchAhead = Literal["popular", "new", "all", "none"]
HIDDEN = "***"

_KEY_IN_PATH = re.compile(r"(?=[\w%=-]*\d)[\w%=-]{16,}")


class SourceConfig(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: str  # or the path of a file
    name: str = ""  # `named` fills it in
    refresh: Duration | None = None  # None: as `catalog_refresh`
    requests_per_second: Annotated[float, Meta(ge=0.001, le=1e6)] | None = None  # None: as the site says, or else 4
    fetch_ahead: FetchAhead | None = None  # None: "new" for feeds, and else "popular"
    headers: dict[str, str] = {}
    headers_file: Path | None = None
    ca_file: Path | None = None
    private: bool = False  # whether names that look public may have addresses in the owner's network
    proxy: str | None = None  # None: as `origin.proxy`, which `load_config` then puts here
    proxy_credentials_file: Path | None = None
    inherits_proxy: bool = False  # not a key: `load_config` sets it
    channels: tuple[str, ...] = ()
    languages: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    min_duration: Duration | None = None
    max_duration: Duration | None = None
    max_size: Size | None = None
    max_videos: Annotated[int, Meta(ge=1)] | None = None  # the newest are kept
    max_loss: Annotated[float, Meta(ge=0, le=1)] = 0.5  # the share of its videos that a sync may lose and be believed
    max_height: Annotated[int, Meta(ge=1, le=100_000)] = 1080
    nsfw: bool = False
    download_disabled: bool = False


class CatalogSetting(SourceConfig, frozen=True, kw_only=True):
    """The source that `catalog =` names. It has no name, and is read whole each time, so it needs no records."""

    allowed_hosts: tuple[str, ...] = ()  # where its videos may lead, besides their own hosts
    needs_urls: bool = True


def is_url(location: str | Path) -> bool:
    return str(location).lower().startswith(("http://", "https://"))


def require_file(location: str) -> None:
    """Unless it is a URL."""
    if not is_url(location) and not Path(location).is_file():
        if Path(location).is_dir():
            raise UserError(f"{location} is a folder: make a catalog of it with edged catalog")
        raise UserError(f"{location}: no such file; the address of a site starts with https://")


def proxy_of(source: SourceConfig) -> str:
    """The proxy that its own address is asked through, or a file's public hosts are. Empty for none."""
    is_inside = is_url(source.url) and (source.private or zone_of_host(parsed_url(source.url).raw_host or ""))
    return "" if source.proxy in (None, DIRECT) or (source.inherits_proxy and is_inside) else str(source.proxy)


def without_secrets(location: str) -> str:
    """A URL less its password, its query and any part of its path that looks like a key."""
    if not is_url(location):
        return location
    url = parsed_url(location)
    return str(url.with_user(None).with_path(_KEY_IN_PATH.sub(HIDDEN, url.raw_path), encoded=True))


def named(sources: Sequence[SourceConfig], folder: Path = Path()) -> tuple[SourceConfig, ...]:
    """The sources, checked, each with a name of its own. Relative paths start from `folder`.

    The default name is the host, since a path can hold a key or name an interest, and names reach the journal.
    """
    uses = Counter(source.name for source in sources if source.name)
    if twice := [name for name, count in uses.items() if count > 1]:
        raise UserError(f"two sources are named {twice[0]!r}: rename one")
    result = []
    for source in sources:
        url = source.url.strip()
        if not is_url(url):
            if not url or "://" in url or "\0" in url:
                raise UserError("a source must be an http:// or https:// address, or a file")
            url = str((folder / Path(url).expanduser()).absolute())
        name = source.name
        stem = (parsed_url(url).host_port_subcomponent or "") if is_url(url) else Path(url).name
        while not name:
            uses[stem] += 1
            candidate = stem if uses[stem] == 1 else f"{stem} ({uses[stem]})"
            name = "" if any(candidate == other.name for other in sources) else candidate
        if not name.isprintable():
            raise UserError(f"the name of a source cannot be {name!r}")
        if source.refresh is not None and source.refresh < 1:
            raise UserError(f"source {name}: refresh must be at least 1s")
        proxy = None if source.proxy is None else checked_proxy(source.proxy, f"source {name}: proxy")
        if source.proxy_credentials_file and not proxy:
            raise UserError(f"source {name}: proxy_credentials_file needs a proxy beside it")
        result.append(replace(source, url=url, name=name, proxy=proxy))
    return tuple(result)


def parsed_url(url: str) -> URL:
    try:
        if (parsed := URL(url)).host and parsed.port:
            return parsed
    except ValueError:
        pass
    raise UserError("a source's address is not a valid http:// or https:// URL")
