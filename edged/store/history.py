"""The core's two files: its viewing history and its model. Each is replaced whole, and holds arrays by slot."""

import hashlib
import logging
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from edged.atomic import replacing
from edged.core.arrays import Snapshot
from edged.core.model import Model
from edged.damage import set_aside
from edged.errors import UserError
from edged.state_files import FEDERATION_FOLDER, HISTORY_FILE, KEY_FILE, MODEL_FILE, STAMP_FILE
from edged.store.health import ModelAge
from edged.store.recent import clear_batches

VERSION = 1

logger = logging.getLogger(__name__)


def write_history(directory: Path, ids: Sequence[str], snapshot: Snapshot, window_start: float) -> None:
    _write(directory / HISTORY_FILE, ids, snapshot | {"window_start": np.array(window_start)})
    clear_batches(directory)


def restore_history(directory: Path, ids: Sequence[str]) -> tuple[Snapshot, float] | None:
    """The core's snapshot, and when its open window began."""
    arrays = _restore(directory / HISTORY_FILE, ids)
    return None if arrays is None else (arrays, float(arrays.pop("window_start")))


def renew_stamp(directory: Path) -> None:
    """Only an edge with a key for federation needs the stamp, and the extra write."""
    if (directory / FEDERATION_FOLDER / KEY_FILE).exists():
        with replacing(directory / STAMP_FILE, draft=directory / f"{STAMP_FILE}.partial") as file:
            file.write(_stamp(directory))


def is_copy(directory: Path) -> bool:
    """Whether the history was restored from a backup, so that its views may have been sent since.

    A file's change time cannot be set, so no copy has the one that the stamp names.
    """
    try:
        return (directory / STAMP_FILE).read_bytes() != _stamp(directory)
    except FileNotFoundError:
        return False


def _stamp(directory: Path) -> bytes:
    return b"%d\n" % (directory / HISTORY_FILE).stat().st_ctime_ns


def write_model(directory: Path, ids: Sequence[str], model: Model, age: ModelAge) -> None:
    fields = vars(model) | {"time": age.time, "source": age.source}
    _write(directory / MODEL_FILE, ids, {name: np.asarray(value) for name, value in fields.items()})


def restore_model(directory: Path, ids: Sequence[str]) -> tuple[Model, ModelAge] | None:
    arrays = _restore(directory / MODEL_FILE, ids)
    if arrays is None:
        return None
    kind, span, windows, time, source = (arrays[name].item() for name in ("kind", "span", "windows", "time", "source"))
    model = Model(kind, arrays["rows"], arrays["sums"], tuple(arrays["scalars"].tolist()), span, windows)
    return model, ModelAge(time, source)


def _write(path: Path, ids: Sequence[str], arrays: Snapshot) -> None:
    label = {"version": np.array(VERSION), "slots": np.array(len(ids)), "slots_digest": np.array(_digest(ids))}
    with replacing(path, draft=path.with_name(f"{path.name}.partial")) as file:
        np.savez_compressed(file, allow_pickle=False, **arrays, **label)


def _restore(path: Path, ids: Sequence[str]) -> Snapshot | None:
    """None if the file is missing or damaged, or was written for other slots. A damaged one is set aside."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        if int(arrays.pop("version")) > VERSION:
            raise UserError(f"{path} was written by a newer edged: upgrade edged, or use another --state-dir")
        if arrays.pop("slots_digest") == _digest(ids[: int(arrays.pop("slots"))]):
            return arrays
        logger.warning("%s belongs to another index of videos: starting without it", path)
    except FileNotFoundError:
        pass
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        with suppress(OSError):
            set_aside(path)
    return None


def _digest(ids: Sequence[str]) -> str:
    return hashlib.sha256("\n".join(ids).encode()).hexdigest()
