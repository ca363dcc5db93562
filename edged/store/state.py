"""The files of a state directory, open for writing."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from edged.errors import UserError
from edged.store.index import IndexFile
from edged.store.ledger import LedgerFile
from edged.store.lists import ListsFile
from edged.store.schema import INDEX
from edged.store.writer import WriterThread


@dataclass(frozen=True)
class State:
    directory: Path
    ledger: LedgerFile
    index: IndexFile
    index_writer: WriterThread
    lists: ListsFile


@contextmanager
def open_state(directory: Path) -> Iterator[State]:
    """The caller holds `own_directory`."""
    with ExitStack() as stack:
        try:
            ledger = stack.enter_context(closing(LedgerFile(directory)))
            index = stack.enter_context(closing(IndexFile(directory)))
            lists = stack.enter_context(closing(ListsFile(directory)))
        except sqlite3.Error as error:
            raise UserError(f"cannot open the state in {directory}: {error}") from None
        yield State(directory, ledger, index, stack.enter_context(closing(WriterThread(INDEX.file))), lists)
