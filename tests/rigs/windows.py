"""Synthetic windows of traffic: Zipf-distributed views, and five fetches for each."""

import numpy as np

from edged.core.model import Learner, Window
from edged.core.policies import build_learner
from edged.core.settings import Settings

VIEWS = 2000  # of one edge in one window


def video_ids(videos: int) -> list[str]:
    return [f"video-{number:06}" for number in range(videos)]


def synthetic_window(rng: np.random.Generator, videos: int, views: int = VIEWS, hours: float = 6.0) -> Window:
    viewed, fetched = (rng.zipf(1.2, count) % videos for count in (views, 5 * views))
    return Window(hours, np.sort(rng.uniform(0, hours, views)), viewed, fetched)


def learner_of(policy: str) -> Learner:
    learner = build_learner(Settings(policy))
    assert learner
    return learner
