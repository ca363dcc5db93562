"""The coordinator's state directory: its key, a file of edges for each cohort, and each cohort's model."""

import contextlib
import fcntl
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import msgspec

from edged.core.model import Learner
from edged.errors import UserError
from edged.federation import files
from edged.federation.coordination.coordinator import Progress
from edged.federation.framing import Refused
from edged.federation.keys import Card, Cohort, Identity, check_name
from edged.federation.messages import GlobalModel, pack, unpack


class _ProgressFile(msgspec.Struct):
    format: Literal[1]
    number: int
    closed_at: float | None
    model: bytes  # as it is published


class CoordinatorState:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def init(self) -> Card:
        return files.ensure_identity(self.folder, "coordinator").card

    def identity(self) -> Identity:
        return files.load_identity(self.folder, "cp-coordinator init")

    def cohort_file(self, name: str) -> Path:
        return self.folder / "cohorts" / f"{check_name(name)}.json"

    def cohort_files(self) -> list[Path]:
        return sorted((self.folder / "cohorts").glob("*.json"))

    def enroll(self, name: str, cards: Sequence[Card]) -> Cohort:
        """Add edges to a cohort, which is made if it is new."""
        coordinator, path = self.identity().card, self.cohort_file(name)
        with self._lock("members.lock", fcntl.LOCK_EX):
            edges = files.read_cohort(path).edges if path.exists() else []
            cohort = Cohort(name, coordinator, sorted({*edges, *cards}, key=lambda card: card.name))
            files.write_cohort(path, cohort)
        return cohort

    def revoke(self, name: str, edge: str) -> Cohort:
        path = self.cohort_file(name)
        if not path.exists():
            raise UserError(f"there is no cohort {name} in {self.folder}")
        with self._lock("members.lock", fcntl.LOCK_EX):
            old = files.read_cohort(path)
            cohort = replace(old, edges=[card for card in old.edges if card.name != edge])
            if cohort == old:
                raise UserError(f"cohort {name} has no edge named {edge[:40]!r}")
            files.write_cohort(path, cohort)
        return cohort

    def serving(self) -> contextlib.AbstractContextManager[None]:
        return self._lock("serve.lock", fcntl.LOCK_EX | fcntl.LOCK_NB)

    def load_progress(self, name: str, learner: Learner) -> Progress | None:
        path = self._progress_file(name, learner.name)
        if not path.exists():
            return None
        try:
            saved = unpack(path.read_bytes(), _ProgressFile)
            return Progress(GlobalModel.unpack(saved.model, learner), saved.number, saved.closed_at)
        except Refused:
            raise UserError(f"{path} is damaged or from a newer version: delete it to start a new model") from None

    def save_progress(self, name: str, progress: Progress) -> None:
        saved = _ProgressFile(1, progress.number, progress.closed_at, progress.global_model.pack())
        files.write_private(self._progress_file(name, progress.global_model.model.kind), pack(saved))

    def _progress_file(self, name: str, kind: str) -> Path:
        return self.folder / "models" / f"{name}.{kind}.msgpack"

    @contextlib.contextmanager
    def _lock(self, name: str, mode: int) -> Iterator[None]:
        with (self.folder / name).open("a") as lock:
            try:
                fcntl.flock(lock, mode)
            except BlockingIOError:
                raise UserError(f"another cp-coordinator is serving from {self.folder}") from None
            yield
