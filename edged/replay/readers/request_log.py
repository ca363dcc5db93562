"""An edge's own request log, read as a trace while the daemon may be writing it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from edged.errors import UserError
from edged.parsing.table import Row
from edged.parsing.text import spreadsheet_safe

SQLITE_MARK = b"SQLite format 3\0"


def logged_rows(path: Path) -> Iterator[Row]:
    """Time, video and client of each view. A row's id stands for its line."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            query = "SELECT id, time, video, ifnull(client, '') FROM requests ORDER BY id"
            for number, time, video, client in database.execute(query):
                yield number, [str(time), spreadsheet_safe(str(video)), str(client)]
    except sqlite3.Error as error:
        raise UserError(f"{path}: not a request log of edged that can be read ({error})") from None
