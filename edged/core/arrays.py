"""Array types, and the saving and growing of a part's state."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Snapshot = dict[str, NDArray[Any]]

Scalar = TypeVar("Scalar", bound=np.generic)


def grown(array: NDArray[Scalar], rows: int, fill: float = 0) -> NDArray[Scalar]:
    """`array` with at least `rows` rows; the new ones hold `fill`."""
    if len(array) >= rows:
        return array
    return np.concatenate([array, np.full((rows - len(array), *array.shape[1:]), fill, array.dtype)])


def weighted_sums(rows: Singles, weights: Singles | Floats) -> Singles:
    """`rows @ weights`, without BLAS.

    For rows of five singles, OpenBLAS's AVX-512 code also computes on leftovers of the stack. Its result is right, but
    now and then it raises the flag for an invalid value, and numpy warns.
    """
    sums: Singles = np.einsum("ij,j->i", rows, weights.astype(np.float32, copy=False))
    return sums


class Saved:
    """A part whose state is the attributes named in SAVED: arrays, numbers, lists of numbers or other such parts.

    The names are part of the stored format: renaming one needs a migration.
    """

    SAVED: ClassVar[tuple[str, ...]] = ()

    def save(self, prefix: str) -> Snapshot:
        snapshot: Snapshot = {}
        for name in self.SAVED:
            value = getattr(self, name)
            if isinstance(value, Saved):
                snapshot |= value.save(f"{prefix}.{name}")
            else:
                snapshot[f"{prefix}.{name}"] = np.array(value)
        return snapshot

    def load(self, prefix: str, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Take over what `save` returned. An attribute that the snapshot lacks keeps its value."""
        for name in self.SAVED:
            key, current = f"{prefix}.{name}", getattr(self, name)
            if isinstance(current, Saved):
                current.load(key, snapshot)
            elif key in snapshot:
                stored = snapshot[key]
                setattr(self, name, np.array(stored) if isinstance(current, np.ndarray) else stored.tolist())
