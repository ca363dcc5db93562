import time
from contextlib import asynccontextmanager

import pytest

from edged.config import load_config
from edged.daemon.service import serving
from edged.errors import UserError
from edged.live.edge import open_edge
from edged.replay.feed import feed
from edged.replay.readers.trace import TraceOptions, read_traces
from edged.sources.entry import Entry
from tests.rigs.daemons import GeneratedOrigin
from tests.support.live_edge import START, query
from tests.support.system import free_port

ODD_ID = "a/b ü?"


def trace_of(tmp_path, *videos):
    rows = (f"{START + 100 * number},{video},home\n" for number, video in enumerate(videos))
    (tmp_path / "trace.csv").write_text("time,video,edge\n" + "".join(rows), "utf-8")
    return read_traces([tmp_path / "trace.csv"], TraceOptions())


@asynccontextmanager
async def edge_at(tmp_path):
    config = load_config(state_dir=tmp_path / "state", listen="127.0.0.1:0", policy="lru")
    async with GeneratedOrigin({"film": 1000}) as origin:
        entries = [Entry(video, f"{origin.url}/films/film.mp4") for video in ("plain", ODD_ID)]
        async with open_edge(config, entries) as edge, serving(edge, config) as (_, address):
            yield f"http://{address}/"


async def test_each_request_is_one_view_and_one_that_fails_is_counted(tmp_path):
    async with edge_at(tmp_path) as url:
        fed = await feed(trace_of(tmp_path, "plain", ODD_ID, "unknown", "plain", "plain"), url)
    assert (fed.played.tolist(), fed.failures) == ([True, True, False, True, True], {"404": 1})
    assert not fed.hits[:3].any()
    assert query(tmp_path / "state", "SELECT video FROM requests") == [("plain",), (ODD_ID,), ("plain",), ("plain",)]


async def test_no_request_comes_before_its_time(tmp_path):
    async with edge_at(tmp_path) as url:
        started = time.monotonic()
        assert (await feed(trace_of(tmp_path, "plain", "plain", "plain"), url, speed=500)).played.all()
        assert time.monotonic() - started >= 0.39


async def test_a_feed_that_cannot_work_says_why(tmp_path):
    trace = trace_of(tmp_path, "unknown")
    async with edge_at(tmp_path) as url:
        for arguments, cause in (
            ((url,), r"played nothing \(404\)"),
            ((f"http://127.0.0.1:{free_port()}",), "is edged serve running"),
            (("127.0.0.1",), "not a whole http"),
            ((url, 0), "above 0"),
        ):
            with pytest.raises(UserError, match=cause):
                await feed(trace, *arguments)
