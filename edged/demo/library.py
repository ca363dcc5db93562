"""The demo's catalog: made-up titles over a few generated clips."""

import itertools
import random
import shutil
from pathlib import Path

from edged.demo.clips import make_hls, make_mp4
from edged.inputs.catalog import Entry

CLIPS = 8
CLIP_SECONDS = 4.0
SERIES = 12
EPISODES = 6
HLS_EVERY = 10  # of the titles; the rest are MP4

_FIRST_WORDS = "Amber Autumn Copper Distant Electric Frozen Hidden Hollow Midnight Northern Paper Quiet Silver Velvet"
_SECOND_WORDS = "Atlas Bridge Circus Garden Harbour Island Lantern Meadow Orbit River Signal Summit Tide Valley"


def make_library(folder: Path, base_url: str) -> list[Entry]:
    """Give each title a folder, named by its id, under `folder`, which is served at `base_url`."""
    names = [" ".join(words) for words in itertools.product(_FIRST_WORDS.split(), _SECOND_WORDS.split())]
    random.Random(0).shuffle(names)
    titles: list[tuple[str, str, int | None]] = [
        (f"{name}, part {episode}", name, episode) for name in names[:SERIES] for episode in range(1, EPISODES + 1)
    ]
    titles += [(name, "", None) for name in names[SERIES:]]
    clips = [make_mp4(folder / f"mp4-{n}" / "video.mp4", seconds=CLIP_SECONDS, variant=n) for n in range(CLIPS)]
    streams = [make_hls(clip, folder / f"hls-{n}") for n, clip in enumerate(clips[:2])]
    entries = []
    for number, (title, series, episode) in enumerate(titles, 1):
        top = clips[number % CLIPS] if number % HLS_EVERY else streams[number // HLS_EVERY % len(streams)]
        video = f"clip{number:03}"
        shutil.copytree(top.parent, folder / video)
        size = sum(file.stat().st_size for file in top.parent.iterdir())
        entries.append(Entry(video, f"{base_url}{video}/{top.name}", title, size, CLIP_SECONDS, series, episode))
    return entries
