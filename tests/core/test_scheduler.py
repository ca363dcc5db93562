import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.core.ledger import Ledger, Overspent
from edged.core.scheduler import KNEE, LOWEST, RATIO, admits, threshold

BUDGET = 200  # Theorem 1 needs a cost much smaller than the budget, and a limit on pre-fetches that does not bind


def offline_over_online(utilities, admit=admits):
    ledger, gained = Ledger(1, BUDGET, 1), 0.0
    for utility in utilities:
        if admit(ledger, 0, utility):
            ledger.charge([0])
            gained += utility
    return sum(sorted(utilities)[-BUDGET:]) / gained


def rising_to(top):
    """The worst case: enough offers at each level to use the whole budget, with the best ones last."""
    return np.repeat(np.geomspace(LOWEST, top, 40), BUDGET).tolist()


def test_the_threshold_runs_from_the_lowest_utility_at_the_knee_to_the_highest():
    assert (threshold(KNEE), threshold(1.0)) == pytest.approx((LOWEST, 1.0))


@pytest.mark.parametrize("top", [0.1, 0.2, 0.5, 1.0])
def test_the_worst_sequences_come_close_to_theorem_ones_ratio_and_stay_within_it(top):
    assert 0.9 * RATIO < offline_over_online(rising_to(top)) <= RATIO * (1 + RATIO / BUDGET)


def test_spending_greedily_breaks_that_ratio():
    assert offline_over_online(rising_to(1.0), lambda ledger, video, _: ledger.can_pay(video)) > 2 * RATIO


@given(st.lists(st.tuples(st.floats(LOWEST, 1), st.integers(1, 2 * BUDGET)), min_size=1, max_size=8))
def test_any_sequence_is_within_theorem_ones_ratio_of_the_offline_optimum(runs):
    utilities = [utility for utility, length in runs for _ in range(length)]
    assert offline_over_online(utilities) <= RATIO * (1 + RATIO / BUDGET)


def test_a_budget_is_spent_to_the_last_charge_where_floats_would_stop_short():
    ledger = Ledger(1, budget=0.3, cost=0.1)
    for _ in range(3):
        ledger.charge([0])
    assert not ledger.can_pay(0)


@pytest.mark.parametrize("videos", [[1, 0], [1, 1]])
def test_a_refused_charge_changes_nothing(videos):
    ledger = Ledger(2, budget=1, cost=1)
    ledger.charge([0])
    with pytest.raises(Overspent):
        ledger.charge(videos)
    assert ledger.spent.tolist() == [ledger.cost, 0]


def test_budgets_renew_only_after_a_whole_period_and_the_lifetime_total_stays():
    ledger = Ledger(1, budget=1, cost=1, period_seconds=100)
    ledger.charge([0])
    assert [ledger.advance(seconds) for seconds in (60, -1e9, 39, 1)] == [False, False, False, True]
    ledger.charge([0])
    assert ledger.lifetime.tolist() == [2 * ledger.cost]
