"""Leaves each edge of a replay behind as a state directory, for `edged status`, the dashboard or the daemon."""

import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Literal
from urllib.parse import quote

import numpy as np

from edged.core.edge import EdgeCore
from edged.core.gaps import cover_gaps
from edged.core.settings import DAY
from edged.errors import UserError
from edged.federation import noise
from edged.replay.audience import Readings
from edged.replay.driver import ReplayResult
from edged.sources.entry import Entry
from edged.store import history
from edged.store.counts import KEEP_SECONDS, Reading
from edged.store.health import CoverGap, FederationHealth, ModelAge, describe
from edged.store.index import IndexFile, sums_kept
from edged.store.ledger import Account, BudgetPeriod, LedgerFile, RoundRecord
from edged.store.lock import own_directory
from edged.store.log import Batch, LogFile, Records, cover_of
from edged.store.reader import is_state, read_health, read_state
from edged.store.state import open_state

LONGEST_NAME = 200  # a file system allows 255 bytes
ROWS_AT_ONCE = 50_000


def state_folders(directory: Path, edge_ids: Sequence[str]) -> list[Path]:
    """Where each edge goes. Refuses to overwrite anything but an earlier replay, so call it before a long run too."""
    folders = [directory / _folder_name(edge, number) for number, edge in enumerate(edge_ids)]
    if is_state(directory):
        raise UserError(f"{directory} is an edge's own state: give replay a new --state-dir")
    for folder in folders:
        if folder.exists() and not _is_replayed(folder):
            raise UserError(f"{folder} exists and is not from a replay: give replay a new --state-dir")
    return folders


def write_states(result: ReplayResult, catalog: Sequence[Entry], directory: Path) -> list[Path]:
    """Write one folder for each edge under `directory`, and return them."""
    folders = state_folders(directory, result.trace.edge_ids)
    described = {entry.id: entry for entry in catalog}
    entries = {video: described.get(video) or Entry(video, title=video) for video in result.provider.video_ids}
    readings = _daily_readings(result)
    for number, folder in enumerate(folders):
        if folder.exists():
            shutil.rmtree(folder)
        with own_directory(folder), open_state(folder) as state:
            edge = result.edges[number]
            state.index.write_catalog(result.provider.video_ids, entries.get, "", "")
            for reading in readings:
                state.index.add_reading(reading)
            _write_index(state.index, result, edge)
            _write_ledger(state.ledger, result, edge)
            _write_core(folder, result, edge)
            with closing(LogFile(folder, math.inf, math.inf)) as log:
                for records in _records(result, number):
                    log.write(records)
    return folders


def _folder_name(edge: str, number: int) -> str:
    name = quote(edge, safe="")
    return f"edge-{name}" if len(name) <= LONGEST_NAME else f"edge#{number}"


def _is_replayed(folder: Path) -> bool:
    if not is_state(folder):
        return False
    with read_state(folder) as state:
        health = read_health(state)
    return health is not None and health.kind == "replay"


def _daily_readings(result: ReplayResult) -> list[Reading]:
    """For the audit of the state. Hourly ones would be too many to copy to every edge."""
    audience, every, end = result.provider.audience, result.options.counts_every, result.trace.times.item(-1)
    if audience is None or every is None:
        return []
    slots = np.arange(len(result.provider.video_ids))
    readings, kept = Readings(audience, max(every, DAY), len(slots)), []
    while (time := readings.next_time) <= end:
        totals = readings.take()
        if time >= end - KEEP_SECONDS:
            kept.append(Reading(time, slots, totals.copy()))
    return kept


def _model_age(result: ReplayResult, edge: EdgeCore) -> ModelAge | None:
    source: Literal["cohort", "local"] = "cohort" if result.provider.sums else "local"
    return ModelAge(result.trace.times.item(-1), source) if edge.model and edge.model.windows else None


def _write_index(index: IndexFile, result: ReplayResult, edge: EdgeCore) -> None:
    times, sums, slots = result.trace.times, result.provider.sums, edge.cache.slots
    health = describe("replay", result.options.settings, edge, times.item(-1))
    health.started, health.model = times.item(0), _model_age(result, edge)
    health.cover = tuple(CoverGap(*gap) for gap in cover_gaps(edge, health.prefetch))
    if sums:
        health.federation = FederationHealth("ready", f"Replayed in a cohort of {len(result.edges)} edges.")
    index.write_health(health)
    cached = zip(slots.tolist(), edge.utility(slots, health.time).tolist(), strict=True)
    index.add_cached(
        (result.provider.video_ids[slot], edge.cache.sizes[slot], health.time, utility) for slot, utility in cached
    )
    for window in sums[-sums_kept(len(edge.metadata)) :]:
        index.add_sums(*window)


def _write_ledger(file: LedgerFile, result: ReplayResult, edge: EdgeCore) -> None:
    ledger, ids, roster = edge.ledger, result.provider.video_ids, result.trace.edge_ids
    charged = np.flatnonzero(ledger.lifetime).tolist()
    accounts = (Account(ids[slot], ledger.spent.item(slot), ledger.lifetime.item(slot)) for slot in charged)
    file.write(accounts, BudgetPeriod(ledger.period_elapsed, exhausted=False))
    settings = result.options.settings
    epsilon = noise.epsilon(edge.learner.applied_noise(settings.noise), len(roster)) if edge.learner else math.inf
    spent, delta = (epsilon, noise.DELTA) if math.isfinite(epsilon) else (None, None)
    file.add_rounds(
        RoundRecord(number, end, end - start, roster, spent, delta, "done")
        for number, (start, end, _) in enumerate(result.provider.sums)
    )


def _write_core(folder: Path, result: ReplayResult, edge: EdgeCore) -> None:
    ids = result.provider.video_ids
    history.write_history(folder, ids, edge.snapshot(), result.trace.times.item(-1))
    if edge.model and (age := _model_age(result, edge)):
        history.write_model(folder, ids, edge.model, age)


def _records(result: ReplayResult, number: int) -> Iterator[Records]:
    """One edge's log, in pieces that keep the memory small. It names no users, like a daemon's by default."""
    ids, cost = result.provider.video_ids, result.edges[number].ledger.cost
    own = np.flatnonzero(result.trace.edges == number)
    for start in range(0, len(own), ROWS_AT_ONCE):
        rows, records = own[start : start + ROWS_AT_ONCE], Records()
        columns = (result.trace.times[rows].tolist(), result.slots[rows].tolist(), result.hits[rows].tolist())
        for time, slot, hit in zip(*columns, strict=True):
            records.add_view(time, ids[slot], None, hit)
        yield records
    batches = _batches(result, number)
    while some := list(islice(batches, ROWS_AT_ONCE)):
        records = Records()
        for batch in some:
            records.add_batch(batch, cost)
        yield records


def _batches(result: ReplayResult, number: int) -> Iterator[Batch]:
    view, own = result.provider, result.provider.edges == number
    members = (view.video_ids[slot] for slot in view.videos[np.repeat(own, view.sizes)].tolist())
    charged = (view.video_ids[slot] for slot in result.charged[np.repeat(own, result.charge_counts)].tolist())
    columns = (view.times, view.videos[view.real], view.sizes, result.charge_counts)
    for time, real, size, charges in zip(*(column[own].tolist() for column in columns), strict=True):
        cover = cover_of(size - 1, result.options.settings.prefetch)
        yield Batch(time, tuple(islice(members, size)), view.video_ids[real], tuple(islice(charged, charges)), cover)
