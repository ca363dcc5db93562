import random

from edged.fetch.failures import Failure, Missing
from edged.fetch.origin.backoff import LEAST_TRIES, LONGEST_SECONDS, BackOff


def waits(failure, took=0.0, seed=0):
    back_off = BackOff(random.Random(seed))
    return list(iter(lambda: back_off.after(failure, took), None))


def test_an_outage_is_retried_for_over_30_seconds_with_growing_waits_and_jitter():
    first, second = waits(Failure("503")), waits(Failure("503"), seed=1)
    assert 30 < sum(first) < 40
    assert first[0] < first[3] < max(first) <= LONGEST_SECONDS
    assert not set(first) & set(second)


def test_retry_after_is_honoured_in_full_or_ends_the_tries():
    assert [wait >= 20 for wait in waits(Failure("429", retry_after=20))] == [True, True]
    assert waits(Failure("429", retry_after=3600)) == []


def test_a_missing_file_and_a_long_silence_get_a_few_tries():
    assert len(waits(Missing("404"))) == len(waits(Failure("silence"), took=100)) == LEAST_TRIES - 1
