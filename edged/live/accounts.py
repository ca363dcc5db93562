"""Keeps the core's ledger, and the day's decoy bytes, in step with the disk."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

from edged.core.ledger import Ledger
from edged.core.settings import DAY
from edged.live.catalog_index import CatalogIndex
from edged.store.ledger import Account, BudgetPeriod, LedgerFile
from edged.store.schema import LEDGER
from edged.store.writer import WriteFailed, WriterThread

SAVE_PERIOD_SECONDS = 600  # running time lost in a crash only makes renewal that much later


class Accounts:
    def __init__(
        self, file: LedgerFile, ledger: Ledger, catalog_index: CatalogIndex, stored: Iterable[Account], uptime: float
    ) -> None:
        self.writer = WriterThread(LEDGER.file)
        self._file, self._ledger = file, ledger
        for video, spent, lifetime in stored:
            ledger.spent[catalog_index.slots[video]], ledger.lifetime[catalog_index.slots[video]] = spent, lifetime
        ledger.period_elapsed, self.exhausted = file.period()
        self._uptime = self._saved_uptime = uptime
        self._renewal_unwritten = False
        self._allowance = self._saved_allowance = file.allowance()
        self.cover_new_slots()

    def cover_new_slots(self) -> None:
        """A lost ledger may have had an account for any video, so one that is new to us counts as spent too."""
        if self.exhausted:
            self._ledger.spent[:] = self._ledger.budget

    def advance(self, uptime: float) -> None:
        """Budgets renew by the time that the daemon has run: no setting of the clock brings that forward."""
        if self._ledger.advance(uptime - self._uptime):
            self.exhausted, self._renewal_unwritten = False, True
        self._uptime = uptime

    async def commit(self, charged: Sequence[int], catalog_index: CatalogIndex) -> None:
        """Return once the accounts of these slots are on disk, or raise WriteFailed."""
        ledger = self._ledger
        accounts = [
            Account(catalog_index.ids[slot], ledger.spent.item(slot), ledger.lifetime.item(slot)) for slot in charged
        ]
        renewed, self._renewal_unwritten = self._renewal_unwritten, False
        period = BudgetPeriod(ledger.period_elapsed, self.exhausted)
        # If a renewal fails to be written, the disk overstates what was spent until the next one, which is safe.
        # Writing it later would not be: it would wipe out the charges made in between.
        await self.writer.write(partial(self._file.write, accounts, period, renewed=renewed))

    def add_decoy_bytes(self, count: int, now: float) -> None:
        self._allowance = int(now // DAY), self.decoy_bytes(now) + count

    def decoy_bytes(self, now: float) -> int:
        day, count = self._allowance
        return count if day == now // DAY else 0

    async def save(self, catalog_index: CatalogIndex, *, fully: bool) -> None:
        """Write what has changed enough to be worth a write, or with `fully` all of it."""
        allowance = self._allowance
        if allowance != self._saved_allowance and await self.writer.try_write(
            partial(self._file.write_allowance, *allowance)
        ):
            self._saved_allowance = allowance
        overdue = self._uptime - self._saved_uptime >= SAVE_PERIOD_SECONDS
        if fully or overdue or self._renewal_unwritten or self.writer.fault:  # a fault lasts until a write succeeds
            self._saved_uptime = self._uptime
            with suppress(WriteFailed):
                await self.commit((), catalog_index)
