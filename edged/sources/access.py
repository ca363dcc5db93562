"""The route to what a source names, from its settings and the files that they name."""

import re
import ssl
from base64 import b64encode
from pathlib import Path

from yarl import URL

from edged.errors import UserError
from edged.net.proxy import DIRECT, Proxy
from edged.net.route import Route
from edged.parsing.text import decode
from edged.sources.config import CatalogSetting, SourceConfig, is_url, parsed_url

MAX_FILE_BYTES = 64 << 10

_HEADER = re.compile(r"([!#$%&'*+.^_`|~0-9A-Za-z-]+)[ \t]*:[ \t]*([\t -~]*)")
_CREDENTIALS = re.compile(r"([ -9;-~]{1,255}):([ -~]{1,255})")  # SOCKS5 has one byte for each length
_OURS = frozenset({"host", "range", "accept-encoding", "content-length", "transfer-encoding", "connection"})


class Access(Route):
    def __init__(self, source: SourceConfig, outages: dict[str, str] | None = None) -> None:
        """Reads the files that the source's settings name. Its proxy's faults are noted in `outages`."""
        home = parsed_url(source.url) if is_url(source.url) else None
        super().__init__(
            home,
            private=source.private,
            headers=_own_headers(source, home),
            tls=_context(source.ca_file),
            allowed_hosts=source.allowed_hosts if isinstance(source, CatalogSetting) else None,
            proxy=_proxy(source, {} if outages is None else outages),
        )


def _read(path: Path, kind: str) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot read the {kind} file {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise UserError(f"{path}: a {kind} file may have up to {MAX_FILE_BYTES >> 10} KiB")
    return decode(data, str(path))


def _proxy(source: SourceConfig, outages: dict[str, str]) -> Proxy | None:
    if source.proxy is None or source.proxy == DIRECT:
        return None
    credentials = None
    if path := source.proxy_credentials_file:
        if not (written := _CREDENTIALS.fullmatch(_read(path, "credentials").strip())):
            raise UserError(f"{path}: expected one line, USER:PASSWORD, each of up to 255 ASCII characters")
        credentials = written[1], written[2]
    return Proxy(source.proxy, credentials, source.inherits_proxy, outages)


def _own_headers(source: SourceConfig, home: URL | None) -> dict[str, str]:
    """No message quotes a line: it may hold a secret."""
    lines = [(f"source {source.name}: headers", f"{name}: {value}") for name, value in source.headers.items()]
    if path := source.headers_file:
        lines += [(f"{path}, line {n}", line) for n, line in enumerate(_read(path, "headers").split("\n"), 1)]
    headers = {}
    if home and (home.user or home.password):
        login = b64encode(f"{home.user or ''}:{home.password or ''}".encode()).decode()
        headers["Authorization"] = f"Basic {login}"
    for where, line in lines:
        if not (line := line.strip()) or line.startswith("#"):
            continue
        if not (header := _HEADER.fullmatch(line)):
            raise UserError(f"{where}: expected a header in ASCII, such as Authorization: Bearer KEY")
        if header[1].lower() in _OURS:
            raise UserError(f"{where}: edged sets the header {header[1]} itself")
        headers[header[1].title()] = header[2]
    return headers


def _context(ca_file: Path | None) -> ssl.SSLContext | None:
    """The file is trusted beside the system's authorities, since the media may lie on a public host."""
    if ca_file is None:
        return None
    context = ssl.create_default_context()
    try:
        context.load_verify_locations(ca_file)
    except ssl.SSLError:
        raise UserError(f"{ca_file}: not a file of certificates in PEM form") from None
    except OSError as error:
        raise UserError(f"cannot read the CA file {ca_file}: {error.strerror}") from None
    return context
