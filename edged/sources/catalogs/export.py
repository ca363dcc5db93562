"""Writes a catalog, in each form that reads back the same."""

import csv
import io
import os
import re
import stat
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from edged.atomic import replacing
from edged.errors import UserError
from edged.parsing.naming import WIDE, season_and_number
from edged.parsing.text import spreadsheet_safe
from edged.sources.catalogs.fields import DESCRIPTIVE
from edged.sources.entry import Entry

COLUMNS = tuple(field for field in Entry.__struct_fields__ if field != "source")  # a source's name is one edge's own


def as_csv(entries: Sequence[Entry]) -> bytes:
    """With a byte-order mark if it needs one: without it Excel reads UTF-8 as the local code page."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # A spreadsheet set to another separator would cut a value at it, and run the rest.
    careful = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    described = any(getattr(entry, field) not in (None, "", ()) for entry in entries for field in DESCRIPTIVE)
    columns = [field for field in COLUMNS if described or field not in DESCRIPTIVE]
    writer.writerow(columns)
    for entry in entries:
        row = _row(entry)
        texts = [spreadsheet_safe(str(row.get(field, ""))) for field in columns]
        (careful if re.search(r"[;|]", "".join(texts)) else writer).writerow(texts)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def as_json(entries: Sequence[Entry]) -> bytes:
    # The reader takes one apostrophe off text such as '=1 in any format, so one more keeps it.
    rows = ({key: _keep_apostrophe(value) for key, value in _row(entry).items()} for entry in entries)
    return b"[\n" + b",\n".join(map(msgspec.json.encode, rows)) + b"\n]\n"


WRITERS: dict[str, Callable[[Sequence[Entry]], bytes]] = {"csv": as_csv, "json": as_json}


def publish(path: Path, data: bytes) -> None:
    """Replace the file in one step, keeping its mode: an edge that reads it meanwhile must not see half a catalog."""
    if path.exists() and not path.is_file():
        path.write_bytes(data)  # a pipe or a device
        return
    target = path.resolve()
    try:
        with replacing(target, 0o666) as file:
            if target.exists():
                os.fchmod(file.fileno(), stat.S_IMODE(target.stat().st_mode))
            file.write(data)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None


def _keep_apostrophe(value: object) -> object:
    return spreadsheet_safe(value) if isinstance(value, str) and value.startswith("'") else value


def _row(entry: Entry) -> dict[str, object]:
    row = msgspec.structs.asdict(entry)
    if entry.duration is not None and entry.duration.is_integer():
        row["duration"] = int(entry.duration)
    if entry.episode is not None and entry.episode >= WIDE:
        row["episode"] = "S{:02}E{}".format(*season_and_number(entry.episode))
    if entry.released is not None:
        written = datetime.fromtimestamp(entry.released, UTC).isoformat()
        row["released"] = written.removesuffix("T00:00:00+00:00").replace("+00:00", "Z")
    row["captions"] = " ".join(f"{language}={url}" for language, url in entry.captions)
    return {field: row[field] for field in COLUMNS if row[field] not in (None, "")}
