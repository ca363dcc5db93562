"""The logs of servers, proxies and CDNs give plays of videos, and nothing else."""

import re

import pytest

from edged.errors import UserError
from edged.replay.readers.recognise import parse_columns
from tests.support.exports import LOGS
from tests.support.traces import NOON, read, rows

PLAYS = [(NOON, "/kelp.mp4", "10.0.0.1"), (NOON + 12 * 86400, "/ebb.mp4", "10.0.0.1")]


def log(*requests):
    line = '10.0.0.1 - - [02/Jan/2024:12:00:00 +0000] "GET {} HTTP/1.1" {} {}\n'
    return "".join(line.format(*request) for request in requests)


@pytest.mark.parametrize("name", LOGS)
def test_each_kind_of_log_gives_the_same_plays(tmp_path, name):
    trace = read(tmp_path, LOGS[name])
    assert [row[:3] for row in rows(trace)] == PLAYS
    assert trace.notes[0].endswith("pages, images and other files (1)")
    assert trace.edge_ids == ["AAA1" if "CloudFront" in name else "e0"]


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("CloudFront", "time=1,video=7"),
        ("CloudFront", "time=date,video=cs-uri-stem"),
        ("CloudFront without a header", "time=1,video=8"),
        ("CloudFront without a header", "time=2,video=8"),
    ],
)
def test_choosing_a_date_column_does_not_lose_the_time_of_day(tmp_path, name, columns):
    assert rows(read(tmp_path, LOGS[name], columns=parse_columns(columns)))[0][:2] == PLAYS[0][:2]


def test_a_url_without_an_extension_is_a_video_only_if_it_is_served_like_one(tmp_path):
    pages = [("/blog", 200, 512), ("/a.xhtml", 200, 9), ("/cart.asp", 200, 9), ("/disk.iso", 206, 10**9)]
    videos = [("/play.php", 206, 9), ("/v/kelp", 200, 10**7), ("/v/reef.webm", 200, 9)]
    trace = read(tmp_path, log(*pages, *videos, ("/subtitles/kelp.vtt", 200, 9)))
    assert trace.video_ids == [path for path, _, _ in videos]
    assert trace.notes[0].endswith("pages, images and other files (4)")
    assert "left out 1 requests for sound, subtitles or keys" in trace.notes[1]


def test_a_log_without_videos_is_refused_with_advice_that_works(tmp_path):
    content = log(("/blog", 200, 9), ("/watch/kelp", 200, 9), ("/play?v=reef&key=SECRET", 200, 9))
    with pytest.raises(UserError, match="has no requests for a video") as refusal:
        read(tmp_path, content)
    advised = re.search("--video-urls '(.*?)'", str(refusal.value))[1]
    assert read(tmp_path, content, video_urls=re.compile(advised)).video_ids == ["kelp"]
    assert read(tmp_path, content, video_urls=re.compile(r"\?v=(\w+)")).video_ids == ["reef"]
    assert read(tmp_path, content, video_urls=re.compile("^/play")).video_ids == ["/play"]


def test_a_rare_torn_line_is_counted(tmp_path):
    trace = read(tmp_path, log(*[("/kelp.mp4", 200, 9)] * 30) + "p4?key=SECRET HTTP/1.1\n")
    assert trace.notes[0].endswith("not lines of an access log, such as line 31 (1)")


def test_a_byte_that_is_no_utf_8_does_not_stop_a_log(tmp_path):
    assert read(tmp_path, log(("/kelp.mp4", 200, 9), ("/\x81", 404, 9)).encode("latin-1")).video_ids == ["/kelp.mp4"]


def test_a_status_that_a_spreadsheet_saved_with_a_point_is_still_a_logs(tmp_path):
    assert [row[:3] for row in rows(read(tmp_path, LOGS["table"].replace(",200", ",200.0")))] == PLAYS


def test_a_table_that_names_its_videos_is_no_log_and_one_of_pages_says_so(tmp_path):
    assert read(tmp_path, "time,video,url,status\n5,kelp,/about,200\n").video_ids == ["kelp"]
    assert "50% of the rows are named like pages" in read(tmp_path, "time,url\n5,/a.mp4\n6,/b/c.html?d\n").notes[0]
