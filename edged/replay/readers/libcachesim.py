"""libCacheSim's binary traces: oracleGeneral, and lcs, which is the like behind a header."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.errors import UserError
from edged.parsing.table import RowReport

_ORACLE = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
_LCS_MARK = (0x123456789ABCDEF0).to_bytes(8, "little")
_LCS_HEADER = 8192  # bytes; it starts and ends with the mark
_LCS_RECORDS = {1: 24, 2: 28, 3: 36, 4: 40, 5: 44, 6: 52, 7: 68, 8: 100}  # bytes, by version


class BinaryFormat(NamedTuple):
    header: int  # bytes
    record: int  # bytes, starting with the time and the id


def binary_format(start: bytes, name: str) -> BinaryFormat | None:
    """oracleGeneral has no mark. It is known by times that rise, and by a last field that is a row's number or none."""
    if start.startswith(_LCS_MARK):
        record = _LCS_RECORDS.get(int.from_bytes(start[8:16], "little"))
        if not record or start[_LCS_HEADER - 8 : _LCS_HEADER] != _LCS_MARK:
            raise UserError(f"{name}: a libCacheSim trace of an unknown version: convert it to oracleGeneral")
        return BinaryFormat(_LCS_HEADER, record)
    records = np.frombuffer(start, _ORACLE, min(len(start) // _ORACLE.itemsize, 1000))
    ahead, times = records["next"], records["time"]
    numbered = ((ahead >= -2) & (ahead < 2**35)) | (ahead == np.iinfo(np.int64).max)
    if records["size"].any() and numbered.all() and np.count_nonzero(times[1:] < times[:-1]) <= len(times) // 10:
        return BinaryFormat(0, _ORACLE.itemsize)
    return None


def read_records(
    blocks: Iterable[bytes], form: BinaryFormat, source: RowReport, most: int
) -> tuple[NDArray[np.uint32], NDArray[np.uint64]]:
    """The times and the ids. Reading stops soon after `most` records."""
    shape = np.dtype({"names": ["time", "id"], "formats": ["<u4", "<u8"], "offsets": [0, 4], "itemsize": form.record})
    times, ids = [], []
    rest, skip, count = b"", form.header, 0
    for block in blocks:
        data, skip = rest + block[skip:], 0
        records = np.frombuffer(data, shape, len(data) // form.record)
        times.append(records["time"].copy())
        ids.append(records["id"].copy())
        rest, count = data[records.nbytes :], count + len(records)
        if count > most:
            break
    else:
        if rest:
            source.reject(count + 1, "this record of a libCacheSim trace is cut short")
    return np.concatenate(times), np.concatenate(ids)
