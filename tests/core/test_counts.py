"""The forecast from view counts, on synthetic readings."""

from dataclasses import replace

import numpy as np
import pytest

from edged.core.counts import ViewCounts
from edged.core.metadata import CatalogMetadata
from edged.core.settings import DAY, HOUR


def new_counts(videos, **described):
    counts = ViewCounts()
    counts.set_metadata(replace(CatalogMetadata.plain(videos), **described))
    return counts


def read(counts, now, totals, videos=None):
    counts.read(np.arange(len(totals)) if videos is None else np.array(videos), np.array(totals), now)
    return counts.forecast()


def test_there_is_no_forecast_before_the_first_view():
    counts = new_counts(3)
    assert counts.forecast() is None
    assert read(counts, 0, [0, 0, 0]) is None


def test_a_first_reading_is_spread_over_each_videos_life():
    old, young, unseen = read(new_counts(3, released=np.array([-1000, -10, -10]) * DAY), 0, [1000, 1000, 0]).share
    assert young > 10 * old > unseen > 0


def test_a_video_that_a_reading_leaves_out_keeps_its_share_and_a_late_one_is_no_burst():
    counts = new_counts(4)
    read(counts, 0, [0, 0, 0, 0])
    read(counts, DAY, [2400] * 4)
    for hour in range(1, 24):
        partial = read(counts, DAY + hour * HOUR, [2400 + 100 * hour] * 2, videos=[0, 1])
    whole = read(counts, 2 * DAY, [4800] * 4)
    assert partial.share == pytest.approx(0.25, abs=0.04)
    assert whole.share == pytest.approx(0.25, abs=0.001)


def test_the_weights_learn_how_long_popularity_lasts():
    def slope(lasting):
        """How far the forecast tracks the last hour's luck, where luck lasts or does not."""
        rng, counts, totals = np.random.default_rng(0), new_counts(300), np.zeros(300)
        luck = np.zeros(300)
        for hour in range(100):
            luck = lasting * luck + rng.normal(0, (1 - lasting**2) ** 0.5, 300)
            totals += rng.poisson(20 * np.exp(luck))
            forecast = read(counts, hour * HOUR, totals)
        return np.polyfit(luck, np.log(forecast.share), 1)[0]

    assert slope(lasting=0.9) > 0.6 > 0.15 > slope(lasting=0)


def test_falling_totals_a_repeated_reading_and_a_clock_set_back_leave_a_sound_forecast():
    counts = new_counts(2)
    read(counts, 1000 * DAY, [100, 100])
    before = read(counts, 1000 * DAY + HOUR, [50, 200])
    assert read(counts, 1000 * DAY + HOUR, [50, 200]) is before
    assert before.share[1] > before.share[0] > 0
    after = read(counts, 0, [2**62, 200])
    assert 1 >= after.share[0] > after.share[1] > 0
