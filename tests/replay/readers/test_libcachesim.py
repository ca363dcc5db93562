import struct

import pytest

from edged.errors import UserError
from edged.parsing import packing
from tests.support.exports import zstd
from tests.support.traces import read, rows

REQUESTS = [(0, 2**64 - 1), (0, 7), (5, 2**64 - 1), (9, 8)]
ORACLE = b"".join(struct.pack("<IQIq", time, video, 4096, (3, -1)[time > 0]) for time, video in REQUESTS)
MARK = struct.pack("<Q", 0x123456789ABCDEF0)


def lcs(version, padding):
    header = (MARK + struct.pack("<Q", version)).ljust(8184, b"\0") + MARK
    return header + b"".join(struct.pack("<IQ", *request) + bytes(padding) for request in REQUESTS)


@pytest.mark.parametrize("data", [ORACLE, zstd.compress(ORACLE), lcs(1, 12), zstd.compress(lcs(3, 24))], ids=len)
def test_a_binary_trace_is_read_packed_or_not(tmp_path, data):
    assert [row[:2] for row in rows(read(tmp_path, data))] == [(time, str(video)) for time, video in REQUESTS]


def test_records_may_straddle_blocks_and_a_cut_one_is_refused_or_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "BLOCK_BYTES", 31)
    with pytest.raises(UserError, match=r"4: this record of a libCacheSim trace is cut short.*--skip-bad-rows"):
        read(tmp_path, ORACLE[:-5])
    assert read(tmp_path, ORACLE[:-5], skip_bad_rows=True).times.tolist() == [0, 0, 5]


def test_an_unknown_version_is_refused(tmp_path):
    with pytest.raises(UserError, match="unknown version"):
        read(tmp_path, lcs(99, 12))
