import csv
import gzip
import io
import json
import os
import random
import threading
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.errors import UserError
from edged.parsing import packing, text
from edged.replay.readers import trace, trace_file
from edged.replay.readers.recognise import parse_columns
from edged.replay.readers.trace import TraceOptions, read_traces
from tests.support.traces import read, rows

CLEAN = "time,video,user,edge\n100,café,ana,north\n200,007,bo,south\n300,café,bo,south\n"
ROWS = [(100, "café", "ana", "north"), (200, "007", "bo", "south"), (300, "café", "bo", "south")]
OBJECTS = [dict(zip(("time", "video", "user", "edge"), row, strict=True)) for row in ROWS]
SPELLINGS = {
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons and a sep line": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padded values": CLEAN.replace(",", " , "),
    "gzip": gzip.compress(CLEAN.encode()),
    "common names": CLEAN.replace("time,video,user,edge", "Timestamp,itemId,User ID,LOCATION"),
    "decomposed accents": CLEAN.replace("é", "e\u0301", 1),
    "blank rows": CLEAN.replace("\n200", "\n\n  \n,,,\n200") + ",,,\n\n",
    "a separator after each row": CLEAN.replace("\n", ",\n"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "another order": "edge,user,note,video,time\nsouth,bo,,café,300\nnorth,ana,x,café,100\nsouth,bo,,007,200",
    "JSON": json.dumps(OBJECTS, indent=2),
    "JSON Lines": "\n".join(map(json.dumps, OBJECTS)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_an_ordinary_file_reads_as_a_clean_one(tmp_path, spelling):
    result = read(tmp_path, SPELLINGS[spelling])
    assert (rows(result), result.notes) == (ROWS, ())
    assert result.video_ids == ["007", "café"]


def test_a_trace_can_come_through_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=(gzip.compress(CLEAN.encode()),))
    writer.start()
    assert rows(read_traces([pipe])) == ROWS
    writer.join()


def test_titles_and_repeated_headers_are_left_out_and_counted(tmp_path):
    result = read(tmp_path, f"Video time report\nMade,today\n\n{CLEAN}\ufeff{CLEAN}")
    assert rows(result) == sorted(ROWS * 2)
    assert result.notes[0].endswith("left out 3 of its rows: above the header (2); repeating the header (1)")


def test_date_and_time_in_two_columns_are_one_time(tmp_path):
    assert read(tmp_path, "Date,Time,Video\n1970-01-02,0:01,a\n").times.tolist() == [86460]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("400,,bo,south", "the video is empty"),
        ("400", "the video is empty"),
        ("Total,3,,", "the time 'Total'"),
        ("400,Kelp, the film,bo,south", "5 cells where 4"),
        ("400,a,bo,", "the edge is empty"),
        ("90000000000,a,bo,south", "the time is not between"),
    ],
)
def test_a_bad_row_stops_the_reader_or_is_counted_on_request(tmp_path, row, problem):
    with pytest.raises(UserError, match=f"line 5: {problem}.*--skip-bad-rows"):
        read(tmp_path, CLEAN + row)
    result = read(tmp_path, CLEAN + row, skip_bad_rows=True)
    assert (rows(result), result.video_ids) == (ROWS, ["007", "café"])
    assert f"left out 1 of its rows: unreadable, such as line 5: {problem}" in result.notes[0]


def test_an_open_quote_does_not_swallow_the_rows_below_it(tmp_path):
    with pytest.raises(UserError, match="line 2: a quote"):
        read(tmp_path, 'time,video\n1,"a\n2,b\n3,c\n', skip_bad_rows=True)


def test_line_numbers_count_the_lines_inside_a_quoted_value(tmp_path):
    with pytest.raises(UserError, match="line 4: the time 'x'"):
        read(tmp_path, 'time,video\n1,"two\nlines"\nx,b\n')


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("", "the file is empty"),
        ("time,video\n", "has no requests"),
        ("[]", "has no requests"),
        ("moment,clip\n1,a\n", "among 'moment', 'clip'.*--columns"),
        ('[{"moment": 1, "clip": "a"}]', "--columns, choosing among 'moment', 'clip'"),
        ("time,video,video\n1,a,b\n", "two columns are named 'video'"),
        ('[{"time": 1, "video": "a"},\n{"time": 2, "video": "b"}', "line 2: not valid JSON, cut short"),
        ('[{"time": 1, "video": ["a"]}]', "'video' must be a text or a number"),
        ("a,2024-01-02,7\nb,2024-01-03,7\n", "as in --columns time=2,video=NUMBER"),
        ("Dear diary\n", "no cell is a time"),
        ("1\n2\n", "no table"),
        ("<!DOCTYPE html>\n<html><body>time, video</body></html>", "a web page"),
        ('<?xml version="1.0"?><rss/>', "is XML"),
        ("#EXTM3U\n", "a playlist"),
        ('{"films": [], "shows": []}', "no list of views"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_a_file_that_is_no_trace_gets_the_cause(tmp_path, content, problem):
    with pytest.raises(UserError, match=problem):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("clip,who,moment\na,ana,5\n", "time=moment, video=clip, user=Who"),
        ("clip,user,time\na,ana,5\n", "video=1"),
        ("clip,who,moment\na,ana,5\n", "time=3,video=1,user=2"),
        ("a;ana;5\n", "time=3,video=1,user=2"),
        ("video,client,time,user\nx,a,5,ana\n", "video=client"),
        ('[{"clip": "a", "user": "ana", "moment": 5}]', "time=moment,video=clip"),
    ],
)
def test_columns_can_be_chosen_by_name_or_number(tmp_path, content, columns):
    assert rows(read(tmp_path, content, columns=parse_columns(columns))) == [(5, "a", "ana", "e0")]


@pytest.mark.parametrize("columns", ["time", "film=2", "time=1,time=2", "video=9", "user=nobody", "time=1,video=1"])
def test_wrong_columns_are_refused(tmp_path, columns):
    with pytest.raises(UserError, match="--columns"):
        read(tmp_path, CLEAN, columns=parse_columns(columns))


@pytest.mark.parametrize("edges", [None, 1, 4, 80])
def test_users_are_split_evenly_whatever_the_order_of_the_rows(tmp_path, edges):
    order = random.Random(1).sample(range(53), 53)

    def placed(users):
        content = "time,video,user\n" + "".join(f"{time},v,u{user}\n" for time, user in enumerate(users))
        return {user: edge for _, _, user, edge in rows(read(tmp_path, content, edges=edges))}

    sizes = Counter(placed(order).values()).values()
    assert placed(order) == placed(range(53))
    assert len(sizes) == min(edges or 25, 53)
    assert max(sizes) - min(sizes) <= 1


def test_an_edge_count_that_cannot_be_met_is_mentioned(tmp_path):
    assert read(tmp_path, "time,video\n1,a\n", edges=3).notes == ("too few users for 3 edges: using 1",)
    assert "--edges has no effect" in read(tmp_path, CLEAN, edges=3).notes[0]


def test_each_file_without_an_edge_column_is_an_edge_unless_edges_are_asked_for(tmp_path):
    paths = [tmp_path / "south.csv", tmp_path / "north.tsv"]
    paths[0].write_text("time,video\n1,a\n3,b\n")
    paths[1].write_text("video\ttime\nb\t2\n")
    assert rows(read_traces(paths)) == [(1, "a", "", "south"), (2, "b", "", "north"), (3, "b", "", "south")]
    assert read_traces(paths, TraceOptions(edges=1)).edge_ids == ["e0"]
    with pytest.raises(UserError, match="named twice"):
        read_traces([*paths, paths[0]])
    paths[0].write_text(CLEAN, "utf-8")
    with pytest.raises(UserError, match="give every file an edge column, or none"):
        read_traces(paths)


def test_equal_times_keep_their_order_also_in_a_file_that_is_newest_first(tmp_path):
    for content in ("time,video\n1,c\n1,a\n2,b\n", "time,video\n2,b\n1,a\n1,c\n"):
        assert [video for _, video, _, _ in rows(read(tmp_path, content))] == ["c", "a", "b"]


def test_a_stray_time_decades_away_is_mentioned(tmp_path):
    assert "gap of 54 years" in read(tmp_path, "time,video\n0,a\n1700000000,a\n1700000001,b\n").notes[0]


@pytest.mark.parametrize(
    ("module", "limit"), [(trace, "MAX_ROWS"), (trace_file, "MAX_NAMES"), (trace_file, "MAX_BYTES")]
)
def test_a_trace_past_a_limit_is_refused(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(UserError, match="than the limit"):
        read(tmp_path, CLEAN)


NAMES = st.text("ab é海,;\t\"'|:", min_size=1, max_size=6).map(text.tidy).filter(bool)


@given(st.lists(st.tuples(st.integers(10**9, 2 * 10**9), NAMES, NAMES, NAMES), min_size=1), st.sampled_from(",;\t|"))
def test_whatever_a_csv_writer_wrote_reads_back(tmp_path, table, separator):
    out = io.StringIO()
    csv.writer(out, delimiter=separator).writerows([("time", "video", "user", "edge"), *table])
    result = read(tmp_path, out.getvalue())
    assert sorted(rows(result)) == sorted(table)
    assert result.times.tolist() == sorted(row[0] for row in table)


@given(st.integers(8, 90), st.sampled_from([None, 1]))
def test_json_reads_alike_wherever_blocks_are_cut(tmp_path, size, indent):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packing, "BLOCK_BYTES", size)
        assert rows(read(tmp_path, json.dumps(OBJECTS, indent=indent))) == ROWS


@given(st.lists(st.tuples(*[st.sampled_from(["", " ", "5", "x", "1e9", "2024-01-02", "time", "video"])] * 2)))
def test_every_row_is_read_or_counted(tmp_path, table):
    content = "time,video\n1,a\n" + "".join(f"{time},{video}\n" for time, video in table)
    result = read(tmp_path, content, skip_bad_rows=True)
    left_out = sum(int(note.split("left out ")[1].split()[0]) for note in result.notes if "left out" in note)
    assert len(result) + left_out == 1 + sum(bool("".join(row).strip()) for row in table)


def test_the_warm_up_is_a_third_of_the_time_unless_it_is_given_by_count(tmp_path):
    content = "time,video\n1,a\n2,a\n3,a\n100,a\n"
    scored = [read(tmp_path, content, warm_up=amount).scored.tolist().count(True) for amount in (None, "0", "1", "50%")]
    assert scored == [1, 4, 3, 2]
    for amount, problem in (("4", "leaves none"), ("100%", "neither a number"), ("-1", "neither a number")):
        with pytest.raises(UserError, match=problem):
            read(tmp_path, content, warm_up=amount).scored.any()
