"""The requests for video in the log of a web server, a proxy or a CDN."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import unquote

from edged.errors import UserError
from edged.parsing import table, values
from edged.parsing.table import Header, Row, TextFile
from edged.parsing.text import MIB, quoted
from edged.replay.readers.layout import TraceLayout
from edged.replay.readers.plays import MANIFEST, SEGMENT

Request = tuple[int, Mapping[str, Any]]  # the line's number, and those of the fields of ALIASES that the log has

# The names of W3C logs (CloudFront, IIS), nginx, Caddy, Traefik, Cloudflare and Google Cloud.
ALIASES = {
    "time": (
        *("time", "timestamp", "ts", "timeiso8601", "timelocal", "startutc", "edgestarttimestamp", "timestampms"),
        *("datetime", "msec"),
    ),
    "date": ("date",),
    "url": (
        *("csuristem", "csuri", "requesturi", "uri", "url", "path", "requestpath", "clientrequesturi", "requesturl"),
        *("clientrequestpath", "request"),
    ),
    "query": ("csuriquery",),
    "status": ("scstatus", "status", "statuscode", "downstreamstatus", "edgeresponsestatus", "response"),
    "method": ("csmethod", "method", "requestmethod", "clientrequestmethod", "verb"),
    "client": ("cip", "clientip", "remoteip", "remoteaddr", "clienthost", "ip", "client", "user", "userid"),
    "bytes": (
        *("scbytes", "bytes", "size", "bodybytessent", "bytessent", "downstreamcontentsize", "edgeresponsebytes"),
        "responsesize",
    ),
    "type": ("sccontenttype", "contenttype", "edgeresponsecontenttype"),
    "edge": ("xedgelocation", "edgecolocode", "edge"),
}
REQUIRED = ("time", "url", "status")

_REQUEST = r"(?P<method>[A-Z_-]+) (?P<url>\S+)"
_QUOTED = rf'"(?:{_REQUEST}[^"]*|[^"]*)"'
_STAMP = r"\[(?P<time>[^]]{20,32})\]"
_FORMATS = tuple(
    re.compile(form)
    for form in (
        rf"(?:\S+ )?(?P<client>\S+) \S+ \S+ {_STAMP} {_QUOTED} (?P<status>\d+)(?: (?P<bytes>\d+))?",  # common, combined
        rf"(?P<time>\d+\.\d+) +-?\d+ (?P<client>\S+) \w+/(?P<status>\d+) (?P<bytes>\d+) {_REQUEST}"
        r"(?: \S+ \S+ (?P<type>\S+))?",  # Squid's own
        r"(?P<date>[\d-]{10})\t(?P<time>[\d:]{8})\t(?P<edge>\S+)\t(?P<bytes>\d+)\t(?P<client>\S+)\t(?P<method>\S+)\t\S+"
        r"\t(?P<url>\S+)\t(?P<status>\d+)",  # CloudFront without its header
        rf"\S+ \S+ {_STAMP} (?P<client>\S+) \S+ \S+ \S+ \S+ (?:{_QUOTED}|-) (?P<status>\d+) \S+ (?P<bytes>\S+)",  # S3
        r"(?:\w+ )?(?P<time>[\d-]{10}T\S+) \S+ (?P<client>\S+):\d+ (?:\S+ ){4}(?P<status>\S+) \S+ \d+ (?P<bytes>\d+) "
        + _QUOTED,  # Amazon's load balancers
        rf"(?:.{{0,200}}? )?(?P<client>\S{{1,64}}):\d+ {_STAMP} \S+ \S+ \S+ (?P<status>-?\d+) \+?(?P<bytes>\d+) "
        rf'[^"]*{_QUOTED}',  # HAProxy
        # Any other line that starts with the client and has the time, the request and the status in this order.
        rf'(?P<client>[\w.:-]+)[ ,][^["]{{0,200}}{_STAMP}[^"]{{0,200}}{_QUOTED}\s+"?(?P<status>\d{{3}})\b',
    )
)
_VIDEO_FILE = re.compile(r"\.(?:mp4|m4v|mov|qt|mkv|webm|og[vg]|avi|mpe?g|wmv|asf|flv|f4v|3gp|m2ts|mts|rm|rmvb)$", re.I)
_OTHER_FILE = re.compile(r"/$|\.(?!(?:php|aspx?|jsp|cgi)$)[a-z][a-z0-9]{0,5}$", re.IGNORECASE)
_VIDEO_TYPE = re.compile(r"video/|mpegurl|dash\+xml", re.IGNORECASE)
_NO_VIDEO = "pages, images and other files"


def log_layout(source: TextFile, requests: Iterable[Request], videos: re.Pattern[str] | None) -> TraceLayout:
    """`videos` is the user's own way of telling which URLs are videos."""
    columns = table.in_order("time", "video", "user", "edge")
    return TraceLayout(_rows(source, requests, videos), columns, is_access_log=True)


def text_requests(source: TextFile, chosen: Mapping[str, str]) -> Iterator[Request] | None:
    """The requests of a log in lines, if the file is one. A log that names its fields heeds `--columns`."""
    if any(line.startswith("#Fields:") for line in source.head):
        return _w3c_requests(source, chosen)
    return _line_requests(source) if not chosen and has_log_lines(source.head[:10]) else None


def has_log_lines(lines: list[str]) -> bool:
    return any(line.startswith("#Fields:") or _parsed(line) for line in lines)


def is_log(columns: Mapping[str, int], row: list[str]) -> bool:
    """Whether a table with these of the fields, and this among its first rows, is an access log."""
    has_all = all(columns.get(field, len(row)) < len(row) for field in REQUIRED)
    return has_all and 100 <= _status(row[columns["status"]]) < 600


def _status(value: str) -> float:
    return values.either(values.read_number(value))


def _parsed(line: str) -> re.Match[str] | None:
    line = line.strip().lstrip("\0")
    return next(filter(None, (form.match(line, 0, 16384) for form in _FORMATS)), None)


def table_requests(source: TextFile, header: Header) -> Iterator[Request]:
    for line, row in table.read_rows(source, header):
        yield line, {field: row[position].strip() for field, position in header.columns.items()}


def object_requests(objects: Iterable[tuple[int, dict[str, Any]]]) -> Iterator[Request]:
    names: list[str] = []
    columns: dict[str, int] = {}
    for line, item in objects:
        flat = flattened(item)
        if list(flat) != names:
            names = list(flat)
            columns = table.match_columns(names, ALIASES)
        yield line, {field: flat[names[position]] for field, position in columns.items()}


def flattened(item: dict[str, Any]) -> dict[str, str]:
    """An object's texts and numbers, with those of the request inside it."""
    inner = item.get("request") or item.get("httpRequest")
    return {key: text for key, text in (item | inner if isinstance(inner, dict) else item).items() if type(text) is str}


def _line_requests(source: TextFile) -> Iterator[Request]:
    """A line that a crash or a scanner has torn is counted. Many such lines mean another format, and are refused."""
    torn: list[int] = []
    number = 0
    for number, line in enumerate(source.lines(), 1):
        if request := _parsed(line):
            yield number, request.groupdict()
        elif line.strip() and not line.startswith(("```", "#")):
            torn.append(number)
    if len(torn) > number / 20:
        for each in torn:
            source.reject(each, "not a line of an access log")
    elif torn:
        source.skipped[f"not lines of an access log, such as line {torn[0]}"] += len(torn)


def _w3c_requests(source: TextFile, chosen: Mapping[str, str]) -> Iterator[Request]:
    """The fields may change at any #Fields line, as they do where logs were joined."""
    names: list[str] = []
    columns: dict[str, int] = {}
    for number, line in enumerate(source.lines(), 1):
        if line.startswith("#Fields:"):
            names = line.split()[1:]
            columns = table.match_columns(names, ALIASES) | _chosen_fields(source, names, chosen)
            if "url" not in columns or not columns.keys() & {"time", "date"}:
                raise source.error(number, "this log has no field for the time or for the URL: turn them on")
        elif line.strip() and not line.startswith(("#", "```")):
            row = line.rstrip("\n").split("\t") if "\t" in line else line.split()
            if len(row) > max(columns.values(), default=len(row)):
                yield number, {field: row[position].strip(' "') for field, position in columns.items()}
            else:
                source.reject(number, f"{len(row)} fields where #Fields names {len(names)}")


def _chosen_fields(source: TextFile, names: list[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """The time is always the log's date and time together: either alone would be wrong."""
    positions = {table.column_key(name): at for at, name in enumerate(names)}
    positions |= {str(at + 1): at for at in range(len(names))}
    for column in chosen.values():
        if table.column_key(column) not in positions:
            raise UserError(f"{source.name}: this log has no field {quoted(column)}; it is read without --columns")
    fields = {"video": "url", "user": "client", "edge": "edge"}
    return {fields[field]: positions[table.column_key(column)] for field, column in chosen.items() if field in fields}


def _rows(source: TextFile, requests: Iterable[Request], videos: re.Pattern[str] | None) -> Iterator[Row]:
    """Time, path, client and edge of each answered GET. The query goes at once, since it may carry a key."""
    found = False
    for line, request in requests:
        method, url = (request.get("method") or "GET").strip().upper(), request.get("url") or ""
        if whole := re.fullmatch(rf"{_REQUEST} HTTP/\S+", url) if " " in url else None:
            method, url = whole.groups()
        if method != "GET" or not url or _status(request.get("status", "200")) not in (200, 206, 304):
            source.skipped["not a successful GET"] += 1
        elif path := _matched(url, request, videos) if videos else _video_path(url, request):
            time, found = request.get("time") or "", True
            if request.get("date") and re.match(r"\d\d?:\d\d|$", time):
                time = f"{request['date']} {time}"
            yield line, [time, unquote(path), request.get("client") or "", request.get("edge") or ""]
        else:
            source.skipped[_NO_VIDEO] += 1
    if not found and source.skipped[_NO_VIDEO]:
        source.notes.append(
            "no URL in this access log is that of a video file; if videos have other URLs, "
            "match them as in --video-urls '/watch/(\\w+)'"
        )


def _video_path(url: str, request: Mapping[str, Any]) -> str | None:
    """Where the name does not tell, a video is known by its type, by being read in ranges or by its size."""
    path = url.partition("?")[0]
    if _VIDEO_FILE.search(path) or MANIFEST.search(path) or SEGMENT.search(path):
        return path
    if _OTHER_FILE.search(path):
        return None
    kind, size = request.get("type") or "", request.get("bytes") or ""
    if "/" in kind and "octet-stream" not in kind:
        return path if _VIDEO_TYPE.search(kind) else None
    return path if _status(request.get("status", "")) == 206 or (size.isdecimal() and float(size) >= MIB) else None


def _matched(url: str, request: Mapping[str, Any], videos: re.Pattern[str]) -> str | None:
    match = videos.search(f"{url}?{request['query']}" if request.get("query", "-") != "-" else url)
    return match and (match[1] if videos.groups else url.partition("?")[0])
