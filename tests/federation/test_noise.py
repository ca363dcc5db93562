import math

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from edged.federation import fixedpoint, noise


def fit_to_binomial(samples, coins):
    heads = samples / noise.STEP + coins // 2
    assert np.array_equal(heads, np.rint(heads))
    cuts = np.unique(scipy.stats.binom.ppf(np.linspace(0.02, 0.98, 20), coins, 0.5))
    expected = np.diff(scipy.stats.binom.cdf(cuts, coins, 0.5), prepend=0, append=1) * len(heads)
    return scipy.stats.chisquare(np.bincount(np.searchsorted(cuts, heads), minlength=len(expected)), expected).pvalue


@pytest.mark.parametrize("edges", [3, 25, 100])
def test_the_shares_and_the_simulated_sum_are_the_same_binomial(edges):
    rng = np.random.default_rng(edges)
    coins = noise.tosses(4.5, edges) * edges
    shares = sum(noise.share(40_000, 4.5, edges, rng.bytes) for _ in range(edges))
    assert fit_to_binomial(shares, coins) > 0.001
    assert fit_to_binomial(noise.simulate_sum(rng, 40_000, 4.5, edges), coins) > 0.001
    assert fit_to_binomial(noise.simulate_sum(rng, 40_000, 4.0, edges), coins) < 1e-9


@given(st.floats(0.1, 20), st.integers(2, 100))
def test_the_sum_never_has_less_noise_than_was_asked(deviation, edges):
    assert noise.STEP * math.sqrt(noise.tosses(deviation, edges) * edges) / 2 >= deviation * (1 - 1e-12)


def test_a_live_share_is_never_the_same_twice():
    assert not np.array_equal(noise.share(100, 4, 3), noise.share(100, 4, 3))


@pytest.mark.parametrize(
    ("deviation", "edges", "views", "colluders"),
    [(4, 3, 1, 0), (5, 25, 1, 0), (5, 25, 3, 0), (4, 5, 1, 3), (1, 3, 1, 0)],
)
def test_epsilon_agrees_with_dp_accounting(deviation, edges, views, colluders):
    from dp_accounting.pld import privacy_loss_distribution  # slow to import

    coins = noise.tosses(deviation, edges) * (edges - colluders)
    without = dict(enumerate(scipy.stats.binom.logpmf(np.arange(coins + 1), coins, 0.5)))
    with_views = {heads + round(views / noise.STEP): mass for heads, mass in without.items()}
    added, removed = (
        privacy_loss_distribution.from_two_probability_mass_functions(*pair, value_discretization_interval=1e-3)
        for pair in ((without, with_views), (with_views, without))
    )
    for moved, reference in (False, added), (False, removed), (True, added.compose(removed)):
        ours = noise.epsilon(deviation, edges, views=views, moved=moved, colluders=colluders)
        assert ours == pytest.approx(reference.get_epsilon_for_delta(noise.DELTA), abs=2e-3)


@pytest.mark.parametrize("deviation", [0, 0.3])
def test_too_little_noise_has_no_finite_epsilon(deviation):
    assert noise.epsilon(deviation, 3) == math.inf


@given(st.lists(st.floats(-fixedpoint.MAX_MAGNITUDE, fixedpoint.MAX_MAGNITUDE), min_size=1, max_size=100))
def test_encoded_numbers_add_up_within_quantisation(numbers):
    total = fixedpoint.decode(fixedpoint.encode(np.array(numbers)).sum(keepdims=True))[0]
    assert total == pytest.approx(math.fsum(numbers), abs=len(numbers) / fixedpoint.SCALE, rel=1e-15)


@pytest.mark.parametrize("number", [math.nan, math.inf, -math.inf, 1e10])
def test_a_number_that_could_wrap_is_not_encoded(number):
    with pytest.raises(ValueError, match="too large or not finite"):
        fixedpoint.encode(np.array([0.0, number]))
