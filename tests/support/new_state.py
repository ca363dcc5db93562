"""The databases of a new edge, made once: running their migrations takes longer than many a test."""

import functools
import tempfile
from pathlib import Path

from edged.store.database import open_database
from edged.store.ledger import LedgerFile
from edged.store.schema import INDEX, LOG


@functools.cache
def _new_databases():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        LedgerFile(folder).close()
        for schema in INDEX, LOG:
            open_database(folder, schema).close()
        return {path.name: path.read_bytes() for path in folder.iterdir()}


def lay_out_databases(state):
    """A state that has a database already is left as it is."""
    if not any(state.glob("*.db*")):
        state.mkdir(0o700, parents=True, exist_ok=True)
        for name, data in _new_databases().items():
            (state / name).touch(0o600)
            (state / name).write_bytes(data)
