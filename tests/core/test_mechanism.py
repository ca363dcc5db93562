import numpy as np
import pytest
import scipy

from edged.core.mechanism import Moments, chance_of_first, odds, pick
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model
from edged.core.paper.excitation import Excitation
from edged.core.paper.fit import DECAY_PER_HOUR, RANK, parameters
from edged.core.randomness import RandomGenerator

VIDEOS = 6
ALL = np.arange(VIDEOS)
ROWS = np.random.default_rng(0).exponential(0.1, (VIDEOS, 1 + 2 * RANK)).astype(np.float32)


def predictor_after(log):
    predictor = Excitation()
    predictor.set_metadata(CatalogMetadata.plain(VIDEOS))
    predictor.adopt(Model("excitation", ROWS, np.zeros(VIDEOS, np.float32), (), 1.0))
    for hour, video in log:
        predictor.observe(video, hour, hit=False)
    return predictor


def random_log(hours):
    rng = np.random.default_rng(1)
    return list(zip(np.sort(rng.uniform(0, hours, 40)).tolist(), rng.integers(VIDEOS, size=40).tolist(), strict=True))


@pytest.mark.parametrize("hours", [300, 50_000])
def test_the_incremental_utility_is_the_sum_over_the_whole_log(hours):
    log, (base, response, influence) = random_log(hours), parameters(ROWS)
    excited = sum(response @ influence[video] * np.exp(DECAY_PER_HOUR * (hour - hours)) for hour, video in log)
    assert predictor_after(log).utility(ALL, hours) == pytest.approx(base + excited)


def test_correlation_from_the_moments_is_pearsons_on_the_utilities():
    rng, moments = np.random.default_rng(2), Moments(RANK)
    states, loadings = rng.normal(1000, 1, (50, RANK)), rng.normal(size=(VIDEOS, RANK))
    for state in states:
        moments.add(state)
    assert moments.correlation(loadings) == pytest.approx(np.corrcoef(loadings @ states.T))


def test_without_variance_there_is_no_correlation():
    moments = Moments(2)
    for _ in range(3):
        moments.add(np.array([0.1, 0.7]))
    assert not moments.correlation(np.ones((3, 2))).any()


def test_the_sensitivity_is_what_really_deleting_each_candidates_records_does():
    log, candidates, predictor, seen = random_log(300), np.array([4, 0, 3]), predictor_after([]), []
    for hour, video in log:
        seen.append(predictor.utility(candidates, hour))
        sensitivity = predictor.sensitivity(candidates, hour)
        predictor.observe(video, hour, hit=False)
    without = [
        predictor_after([view for view in log[:-1] if view[1] != j]).utility(candidates, hour) for j in candidates
    ]
    effect = np.abs(seen[-1] - np.array(without)).T
    assert sensitivity == pytest.approx((np.abs(np.corrcoef(np.array(seen).T)) * effect).sum(axis=1).max())


@pytest.mark.parametrize("rng", [RandomGenerator(5), RandomGenerator()], ids=["seeded", "system"])
def test_the_mechanism_draws_each_candidate_as_often_as_its_probability_says(rng):
    utilities, draws = np.array([0.0, 0.5, 2.0, 3.0]), 40_000
    weights = odds(utilities.tolist(), epsilon=2.0, sensitivity=1.5)
    counts = np.bincount([pick(weights, uniform) for uniform in rng.uniform(draws).tolist()])
    expected = np.exp(2.0 * utilities / (2 * 1.5))
    assert scipy.stats.chisquare(counts, draws * expected / expected.sum()).pvalue > 1e-7


def test_a_tiny_sensitivity_does_not_overflow():
    assert pick(odds([1.0, 1e9, 2.0], 1.0, 1e-12), 0.0) == 1


def test_live_randomness_does_not_repeat_and_seeded_randomness_does():
    assert RandomGenerator().uniform(4).tolist() != RandomGenerator().uniform(4).tolist()
    assert RandomGenerator([1, 2]).uniform(4).tolist() == RandomGenerator([1, 2]).uniform(4).tolist()


@pytest.mark.parametrize("utilities", [(0.0, 1.0), (0.7, 0.2), (0.4, 0.4)])
def test_the_short_form_for_two_candidates_is_the_same_mechanism(utilities):
    first, second = odds(utilities, 3, 0.5)
    assert chance_of_first(*utilities, 3, 0.5) == pytest.approx(first / (first + second))
