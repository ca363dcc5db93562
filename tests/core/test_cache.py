import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edged.core.cache import Cache


def offer(cache, utility, offers, pinned=()):
    held = np.array([utility[video] for video in cache.slots], float)
    return cache.replace(offers, [utility[video] for video, _ in offers], held, pinned)


def full_cache():
    cache = Cache(8, capacity=10)
    for video, size in enumerate((3, 3, 4)):
        cache.add(video, size)
    return cache


def test_the_least_useful_videos_make_room():
    assert offer(full_cache(), [2, 1, 9, 5], [(3, 5)]) == ([3], [1, 0])


def test_an_offer_that_cannot_fit_evicts_nothing_and_leaves_room_for_a_smaller_one():
    assert offer(full_cache(), [2, 1, 9, 5, 3], [(3, 7), (4, 2)]) == ([4], [1])


def test_a_pinned_video_stays():
    assert offer(full_cache(), [2, 1, 9, 5], [(3, 3)], pinned={1}) == ([3], [0])


@given(st.lists(st.dictionaries(st.integers(0, 39), st.integers(0, 40), max_size=5), max_size=30), st.randoms())
def test_the_cache_stays_within_its_capacity_and_its_records_agree(batches, random):
    cache = Cache(40, capacity=30)
    for batch in batches:
        utility, before = [random.random() for _ in range(40)], set(cache.sizes)
        kept, evicted = offer(cache, utility, [(video, size) for video, size in batch.items() if video not in cache])
        assert cache.used == sum(cache.sizes.values()) <= 30
        assert set(cache.slots) == set(np.flatnonzero(cache.holds)) == before - set(evicted) | set(kept)
