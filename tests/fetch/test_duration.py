import subprocess

import pytest

from edged.fetch.formats.duration import stated_seconds
from tests.support.system import need


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("durations")
    outputs = ["last.mp4", "-movflags", "faststart", "first.mp4", "a.mkv", "cbr.mp3", "-q:a", "5", "vbr.mp3"]
    command = [need("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", "anoisesrc=d=3:r=44100", *outputs]
    subprocess.run(command, cwd=folder, check=True)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["first.mp4", "last.mp4", "a.mkv", "cbr.mp3", "vbr.mp3"])
def test_a_file_tells_how_long_it_plays(files, name):
    data = files[name]
    assert stated_seconds(data[-4096:] if name == "last.mp4" else data[:4096], len(data)) == pytest.approx(3, abs=0.15)


def test_a_file_that_does_not_tell_or_tells_nonsense_has_no_duration(files):
    assert stated_seconds(bytes(4096), 10**6) is None
    assert stated_seconds(files["first.mp4"], 10**12) is None
    assert all(stated_seconds(data[:cut], 10**5) is None for data in files.values() for cut in range(20))
