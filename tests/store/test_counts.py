from contextlib import closing

import numpy as np
from msgspec.structs import replace

from edged.core.settings import DAY
from edged.sources.entry import Caption, Entry
from edged.store import counts
from edged.store.counts import Reading
from edged.store.index import IndexFile

FULL = Entry(
    "a", "http://h/a", "A", 1, 2.0, "S", 3, 4.0, 5, "C", "en", "K", "http://h/t", "D", (Caption("en", "u"),), "h"
)


def indexed(folder, *entries):
    index = IndexFile(folder)
    index.write_catalog([entry.id for entry in entries], {entry.id: entry for entry in entries}.get, "c.csv", "1")
    return closing(index)


def reading(time, slots, views):
    return Reading(time, np.array(slots), np.array(views))


def test_every_field_is_stored_and_comes_back_by_source(tmp_path):
    with indexed(tmp_path, FULL, Entry("b")) as index:
        assert list(index.entries("c.csv", ["h"])) == [FULL, Entry("b")]
        assert list(index.entries("other.csv", ["h"])) == [FULL]
        assert list(index.entries("c.csv")) == [Entry("b")]


def test_partial_readings_come_back_in_order_and_keep_the_views_fresh(tmp_path):
    with indexed(tmp_path, FULL, Entry("b"), Entry("c")) as index:
        index.add_reading(reading(10, [2, 0], [2**40, 6]))
        index.add_reading(reading(20, [0], [9]))
        stored = [(one.time, one.slots.tolist(), one.views.tolist()) for one in index.readings(0)]
        assert stored == [(10, [0, 2], [6, 2**40]), (20, [0], [9])]
        assert [one.time for one in index.readings(10)] == [20]
        assert list(index.entries("", ["h"])) == [replace(FULL, views=9)]


def test_the_history_is_bounded_and_outlives_one_wrong_clock(tmp_path, monkeypatch):
    with indexed(tmp_path, FULL) as index:
        for day in (1, 50, 9000, 51, 100, 101):
            index.add_reading(reading(day * DAY, [0], [day]))
        assert [one.views[0] for one in index.readings(0)] == [50, 9000, 51, 100, 101]
        monkeypatch.setattr(counts, "KEEP_BYTES", 40)
        index.add_reading(reading(102 * DAY, [0], [102]))
        assert [one.views[0] for one in index.readings(0)] == [101, 102]
