"""The demo's videos: made-up titles and view counts over a few generated clips."""

import itertools
import random
from pathlib import Path

from edged.core.settings import DAY
from edged.demo.clips import make_hls, make_mp4
from edged.demo.site_videos import DemoVideo

CLIP_SECONDS = (8, 4, 6, 5)
SHOWS, SEASONS, EPISODES = 8, 2, 5
HLS_EVERY = 3  # of the videos; the rest are MP4
POPULARITY_EXPONENT = 0.9
VIEWS_PER_HOUR = 400  # of the most popular

_FIRST_WORDS = "Amber Autumn Copper Distant Electric Frozen Hidden Hollow Midnight Northern Paper Quiet Silver Velvet"
_SECOND_WORDS = "Atlas Bridge Circus Garden Harbour Island Lantern Meadow Orbit River Signal Summit Tide Valley"
_CHANNELS = (
    ("Field Notes", "Animals", "en"),
    ("Night Sky", "Science & Technology", "en"),
    ("Slow Trains", "Travels", "en"),
    ("The Workshop", "How To", "en"),
    ("Kurzfilme", "Films", "de"),
    ("Open Lectures", "Education", "en"),
    ("Petite Cuisine", "Food", "fr"),
    ("Small Stages", "Music", "en"),
    ("Paper Theatre", "Kids", "en"),
    ("Coastlines", "Travels", "en"),
)


def make_clip(folder: Path, seconds: int, variant: int = 0) -> Path:
    """In both of PeerTube's forms: an MP4 file, and HLS as byte ranges of one fragmented file."""
    mp4 = make_mp4(folder / "video.mp4", seconds=seconds, variant=variant)
    make_hls(mp4, folder, "-hls_flags", "single_file", fmp4=True)
    return folder


def make_library(folder: Path, now: float) -> list[DemoVideo]:
    """The shows come first, each in order. The clips go in `folder`."""
    chance = random.Random(0)
    names = [" ".join(words) for words in itertools.product(_FIRST_WORDS.split(), _SECOND_WORDS.split())]
    chance.shuffle(names)
    episodes = list(itertools.product(range(1, SEASONS + 1), range(1, EPISODES + 1)))
    titles = [
        (f"{name} S{season:02}E{episode:02}", show, (len(episodes) - week) * 7 + show)
        for show, name in enumerate(names[:SHOWS])
        for week, (season, episode) in enumerate(episodes)
    ]
    titles += [(name, chance.randrange(len(_CHANNELS)), chance.randint(3, 700)) for name in names[SHOWS:]]
    ranks = chance.sample(range(1, len(titles) + 1), len(titles))
    clips = [make_clip(folder / str(n), seconds, n) for n, seconds in enumerate(CLIP_SECONDS)]
    videos = []
    for number, ((title, owner, days), rank) in enumerate(zip(titles, ranks, strict=True)):
        channel, category, language = _CHANNELS[owner]
        clip = number % len(clips)
        video = DemoVideo(
            number,
            title,
            int(now - (days + chance.random()) * DAY),
            CLIP_SECONDS[clip],
            clips[clip],
            (clips[clip] / "video.mp4").stat().st_size,
            account=f"maker{owner % 3}",
            channel=channel,
            category=category,
            language=language,
            description=f"A generated test pattern in place of a video of {channel}. Its views are synthetic.",
            views_per_hour=VIEWS_PER_HOUR * rank**-POPULARITY_EXPONENT,
            captions=("en", "de") if owner % 2 == 0 else (),
            hls=number % HLS_EVERY == HLS_EVERY - 1,
            on_object_storage=owner % 3 == 2,
        )
        videos.append(video)
    return videos
