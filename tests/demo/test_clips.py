import imageio_ffmpeg
import pytest

from edged.demo.clips import FRAMES_PER_SECOND, make_hls, make_mp4
from edged.errors import UserError
from tests.rigs.clips import make_dash


def test_every_format_decodes_to_all_its_frames(tmp_path):
    mp4 = make_mp4(tmp_path / "clip.mp4", seconds=2)
    formats = [
        mp4,
        make_hls(mp4, tmp_path / "ts"),
        make_hls(mp4, tmp_path / "fmp4", fmp4=True),
        make_dash(mp4, tmp_path / "dash"),
    ]
    for path in formats:
        assert imageio_ffmpeg.count_frames_and_secs(path)[0] == 2 * FRAMES_PER_SECOND, path


def test_the_index_goes_where_it_is_asked_for(tmp_path):
    first = make_mp4(tmp_path / "first.mp4", seconds=1).read_bytes()
    last = make_mp4(tmp_path / "last.mp4", seconds=1, index_first=False).read_bytes()
    assert first.index(b"moov") < first.index(b"mdat")
    assert last.index(b"moov") > last.index(b"mdat")


def test_a_failure_of_ffmpeg_names_its_cause(tmp_path):
    with pytest.raises(UserError, match="No such file"):
        make_hls(tmp_path / "absent.mp4", tmp_path / "hls")
