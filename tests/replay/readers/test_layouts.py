import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.errors import UserError
from edged.replay.readers.plays import video_of_each
from edged.replay.readers.trace import read_traces
from tests.support import exports
from tests.support.live_edge import START, Bench
from tests.support.traces import NOON, read, rows

PAPER = "31,900,0,2,7,5\n32,901,1,2,8,1500\n"
MOVIELENS = f"2::0054890::9::{NOON + 5}\n1::0000007::3.5::{NOON}\n"
TAKEOUT = json.dumps(
    [
        {"header": "YouTube", "title": "Watched a video that has been removed", "time": "2024-01-02T12:09:00Z"},
        {"titleUrl": "https://tube.example/watch?v=ad", "details": [{"name": "Ads"}], "time": "2024-01-02T12:08:00Z"},
        {"titleUrl": "https://tube.example/post/Ugk", "time": "2024-01-02T12:07:00Z"},
        {"titleUrl": "https://tube.example/watch?v=-aB_1&t=3", "subvideos": [{}], "time": "2024-01-02T12:00:00.500Z"},
    ]
)
JELLYFIN = (
    "2024-01-02 12:00:00.0000000\tu1\ti1\tMovie\tTime\tDirectPlay\tJellyfin Web\tFirefox\t1200\n"
    '2024-01-02 12:01:00.5\tu2\ti2\tEpisode\t"Ebb" - s01e02\tTranscode (v:h264 a:aac)\tKodi\tTV\t30\n'
    "2024-01-02 12:02:00\tu2\ti3\tAudio\tA Song\tDirectPlay\tKodi\tTV\t200\n"
)


def nginx(minute, client, path, status=200, method="GET"):
    time = f"02/Jan/2024:{13 + minute // 60}:{minute % 60:02}:00 +0100"
    return f'{client} - - [{time}] "{method} {path} HTTP/1.1" {status} 512 "-" "Player/1.0 (a, b)"\n'


def squid(minute, client, path, status=200, method="GET"):
    return f"{NOON + 60 * minute}.000    120 {client} TCP_MISS/{status} 512 {method} {path} - HIER_DIRECT/- video/mp4\n"


@pytest.mark.parametrize("content", [PAPER, PAPER.replace(",", "\t"), PAPER.replace(",", " "), f"```\n{PAPER}```"])
def test_the_papers_data_set_has_edges_and_minutes(tmp_path, content):
    trace = read(tmp_path, content)
    assert rows(trace) == [(300, "900", "31", "7"), (90000, "901", "32", "8")]
    assert "read as the paper's data set" in trace.notes[0]


def test_six_other_numbers_are_not_taken_for_the_papers(tmp_path):
    with pytest.raises(UserError, match="--columns"):
        read(tmp_path, f"{NOON},900,0,2,7,5\n")


@pytest.mark.parametrize(
    "content",
    [MOVIELENS, MOVIELENS.replace("::", "\t"), "userId,movieId,rating,timestamp\n" + MOVIELENS.replace("::", ",")],
)
def test_ratings_are_views_and_ids_keep_their_zeros(tmp_path, content):
    assert rows(read(tmp_path, content)) == [(NOON, "0000007", "1", "e0"), (NOON + 5, "0054890", "2", "e1")]


def test_takeout_says_how_many_ads_posts_and_removed_videos_it_left_out(tmp_path):
    trace = read(tmp_path, TAKEOUT)
    assert rows(trace) == [(NOON + 0.5, "-aB_1", "", "e0")]
    assert trace.notes[0].endswith("ads (1); posts and other pages (1); without a URL (1)")


def test_a_jellyfin_report_has_no_header_and_no_quoting(tmp_path):
    trace = read(tmp_path, JELLYFIN)
    assert rows(trace) == [(NOON, "i1", "u1", "e0"), (NOON + 60.5, "i2", "u2", "e0")]
    assert trace.notes[1].endswith("not video (1)")


@pytest.mark.parametrize(("line", "host"), [(nginx, ""), (squid, "http://cdn.example")])
def test_the_many_lines_of_a_play_are_one_view_and_keys_are_dropped(tmp_path, line, host):
    requests = [
        *((minute, "10.0.0.1", f"/a%20b.mp4?key=SECRET{minute}", 206) for minute in (0, 20, 40, 60, 120)),
        (1, "10.0.0.2", "/show/master.m3u8?key=SECRET"),
        (1, "10.0.0.2", "/show/720p/index.m3u8"),
        *((minute, "10.0.0.2", f"/show/720p/{minute}.ts") for minute in range(2, 50)),
        (3, "10.0.0.2", "/a%20b.mp4"),
        (4, "10.0.0.2", "/poster.jpg"),
        (4, "10.0.0.2", "/gone.mp4", 404),
        (4, "10.0.0.2", "/other.mp4", 200, "HEAD"),
    ]
    trace = read(tmp_path, "".join(line(at, who, host + path, *rest) for at, who, path, *rest in requests), edges=1)
    assert [((time - NOON) / 60, video.removeprefix(host), user) for time, video, user, _ in rows(trace)] == [
        (0, "/a b.mp4", "10.0.0.1"),
        (1, "/show", "10.0.0.2"),
        (3, "/a b.mp4", "10.0.0.2"),
        (120, "/a b.mp4", "10.0.0.1"),
    ]
    assert trace.notes[0].endswith("not a successful GET (2); pages, images and other files (1)")
    assert trace.notes[1] == "joined the log's 56 requests for video files into 4 plays"


def test_a_scanners_junk_request_is_counted_and_a_torn_line_is_refused(tmp_path):
    log = nginx(0, "10.0.0.1", "/a.mp4") + '10.0.0.9 - - [02/Jan/2024:13:00:00 +0100] "\\x16\\x03" 400 0 "-" "-"\n'
    assert read(tmp_path, log).notes[0].endswith("not a successful GET (1)")
    with pytest.raises(UserError, match="line 3: not a line of") as refusal:
        read(tmp_path, log + "p4?key=SECRET HTTP/1.1\n")
    assert "SECRET" not in str(refusal.value)


def test_the_files_of_a_streamed_video_belong_to_it():
    videos = {
        "/hls/ebb.m3u8": [
            "/hls/ebb.m3u8",
            "/hls/ebb_720p.m3u8",
            "/hls/ebb_720p_004.ts",
            "/hls/ebb7.ts",
            "/hls/ebb/1.ts",
        ],
        "/hls/ebb-tide.m3u8": ["/hls/ebb-tide.m3u8", "/hls/ebb-tide3.ts"],
        "/dash/kelp": ["/dash/kelp/manifest.mpd", "/dash/kelp/v/init.mp4", "/dash/kelp/audio.mp4"],
        "/hls/plain.mp4": ["/hls/plain.mp4"],
        "/unlisted": ["/unlisted/1.ts", "/unlisted/2.ts"],
        "/v/film": ["/v/film"],
        "": ["/subtitles/film.vtt"],
    }
    paths = [path for files in videos.values() for path in files]
    assert video_of_each(paths) == [video for video, files in videos.items() for _ in files]


async def test_an_edges_own_log_replays_as_one_edge(tmp_path):
    bench = Bench(tmp_path / "hall")
    async with bench.open() as edge:
        await bench.watch(edge, 3, 4, 3)
    expected = [(START + 60, "film-003"), (START + 120, "film-004"), (START + 180, "film-003")]
    for path in (bench.directory, bench.directory / "log.db"):
        trace = read_traces([path])
        assert [row[:2] for row in rows(trace)] == expected
        assert len(trace.edge_ids) == 1
    with pytest.raises(UserError, match="not a request log"):
        read_traces([bench.directory / "ledger.db"])
    with pytest.raises(UserError, match="no edge's state directory"):
        read_traces([tmp_path])


SAMPLES = [PAPER, MOVIELENS, TAKEOUT, JELLYFIN, nginx(0, "a", "/b/c.ts"), squid(0, "a", "/b.mp4")]
SAMPLES += [*exports.HISTORIES.values(), *exports.LOGS.values()]
SPLICES = st.one_of(st.binary(max_size=3), st.text('"\n\t,:[]{}0 -e/', max_size=4).map(str.encode))


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), SPLICES)), st.booleans())
def test_a_damaged_file_gives_a_sound_trace_or_one_line(tmp_path, sample, edits, skip):
    data = bytearray(sample.encode())
    for where, cut, splice in edits:
        start = int(where * len(data))
        data[start : start + cut] = splice
    try:
        table = rows(read(tmp_path, bytes(data), skip_bad_rows=skip))
    except UserError as error:
        assert str(error).isprintable()
    else:
        assert [row[0] for row in table] == sorted(row[0] for row in table)
        assert all(video and edge for _, video, _, edge in table)
