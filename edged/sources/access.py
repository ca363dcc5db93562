"""The route to what a source names, from its settings and the files that they name."""

import re
import ssl
from base64 import b64encode
from pathlib import Path

from yarl import URL

from edged.errors import UserError
from edged.net.route import Route
from edged.parsing.text import decode
from edged.sources.config import CatalogSetting, SourceConfig, is_url, parsed_url

MAX_HEADERS_BYTES = 64 << 10

_HEADER = re.compile(r"([!#$%&'*+.^_`|~0-9A-Za-z-]+)[ \t]*:[ \t]*([\t -~]*)")
_OURS = frozenset({"host", "range", "accept-encoding", "content-length", "transfer-encoding", "connection"})


class Access(Route):
    def __init__(self, source: SourceConfig) -> None:
        """Reads the source's headers file and CA file."""
        home = parsed_url(source.url) if is_url(source.url) else None
        super().__init__(
            home,
            private=source.private,
            headers=_own_headers(source, home),
            tls=_context(source.ca_file),
            allowed_hosts=source.allowed_hosts if isinstance(source, CatalogSetting) else None,
        )


def _own_headers(source: SourceConfig, home: URL | None) -> dict[str, str]:
    """No message quotes a line: it may hold a secret."""
    lines = [(f"source {source.name}: headers", f"{name}: {value}") for name, value in source.headers.items()]
    if path := source.headers_file:
        try:
            with path.open("rb") as stream:
                data = stream.read(MAX_HEADERS_BYTES + 1)
        except OSError as error:
            raise UserError(f"cannot read the headers file {path}: {error.strerror}") from None
        if len(data) > MAX_HEADERS_BYTES:
            raise UserError(f"{path}: a headers file may have up to {MAX_HEADERS_BYTES >> 10} KiB")
        lines += [(f"{path}, line {n}", line) for n, line in enumerate(decode(data, str(path)).split("\n"), 1)]
    headers = {}
    if home and (home.user or home.password):
        login = b64encode(f"{home.user or ''}:{home.password or ''}".encode()).decode()
        headers["Authorization"] = f"Basic {login}"
    for place, line in lines:
        if not (line := line.strip()) or line.startswith("#"):
            continue
        if not (header := _HEADER.fullmatch(line)):
            raise UserError(f"{place}: expected a header in ASCII, such as Authorization: Bearer KEY")
        if header[1].lower() in _OURS:
            raise UserError(f"{place}: edged sets the header {header[1]} itself")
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
