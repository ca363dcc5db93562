"""The demo's catalog: made-up titles over a few generated clips."""

import itertools
import random
import shutil
from pathlib import Path

from edged.demo.clips import make_hls, make_mp4
from edged.sources.entry import Entry

CLIP_SECONDS = (8.0, 4.0, 3.0, 10.0, 5.0, 2.0, 6.0)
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
    clips = [make_mp4(folder / f"mp4-{n}" / "video.mp4", seconds=s, variant=n) for n, s in enumerate(CLIP_SECONDS)]
    streams = [make_hls(clip, folder / f"hls-{n}") for n, clip in enumerate(clips)]
    entries = []
    for number, (title, series, episode) in enumerate(titles, 1):
        clip = (number - 1) % len(clips)
        top = (clips if number % HLS_EVERY else streams)[clip]
        video = f"clip{number:03}"
        shutil.copytree(top.parent, folder / video)
        size = sum(file.stat().st_size for file in top.parent.iterdir())
        entries.append(Entry(video, f"{base_url}{video}/{top.name}", title, size, CLIP_SECONDS[clip], series, episode))
    return entries
