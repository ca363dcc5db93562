"""What one edge of a cohort, or whoever runs its coordinator, learns of another's fetches."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from msgspec.structs import replace as altered

from edged.core.plus.rates import FETCHES
from edged.federation import dummies, fixedpoint, noise
from edged.federation.framing import Reason
from edged.federation.messages import NO_HISTORY, Call, Outcome, Roster, unpack
from tests.rigs.windows import learner_of, synthetic_window
from tests.support.cohort import Net, kind
from tests.support.dummies import epsilon_of_dummies

VIDEOS = 5000
BATCH = np.array([7, 70, 700, 1700, 4700])


def one_batch(net):
    """The worst case: in a roster of three, a is curious, b is idle, and c fetches one batch."""
    idle = synthetic_window(net.rng, VIDEOS, views=0)
    net.next_views = {"a": idle, "b": idle, "c": replace(idle, fetched=BATCH)}
    assert net.window() == Outcome.DONE
    total = sum(np.frombuffer(net.open(packet).body, np.uint64) for packet in net.sent if kind(packet) == "up")
    return fixedpoint.decode(total)[VIDEOS:-1], net.models["a"].rows[:, FETCHES][:, 0]


def suspects(counts):
    """How many videos look at least as fetched as the batch's typical member."""
    return np.count_nonzero(counts >= np.median(counts[BATCH]))


def test_a_batch_is_lost_among_hundreds_of_dummies_in_the_sum_and_in_the_model():
    for counts in one_batch(Net("abc", videos=VIDEOS, noise=5.0)):
        assert suspects(counts) > 500


def test_the_same_look_reads_the_batch_when_the_owners_all_turn_the_noise_off():
    for counts in one_batch(Net("abc", videos=VIDEOS)):
        assert suspects(counts) == len(BATCH)


def test_the_others_alone_add_the_dummies_that_the_guarantee_needs():
    in_sum, _ = one_batch(Net("abc", videos=VIDEOS, noise=5.0))
    assert in_sum.mean() * 2 / 3 == pytest.approx(dummies.mean(5.0, VIDEOS), rel=0.12)


def test_a_coordinator_that_expects_no_dummies_is_sent_no_fetches_and_one_that_does_adds_them_itself():
    net = Net("abc", videos=VIDEOS, noise=5.0)
    net.rewrite("call", lambda packet: net.reseal(packet, Call(unpack(net.open(packet).body, Call).model)))
    in_sum, in_model = one_batch(net)
    assert not in_sum.any()
    assert np.count_nonzero(in_model) > 400


def test_a_coordinator_cannot_tell_one_edge_that_its_peers_add_no_dummies_or_the_reverse():
    net = Net("abc", noise=5.0)

    def unpledge(packet):
        roster = unpack(net.open(packet).body, Roster)
        return net.reseal(
            packet, altered(roster, offers=[*roster.offers[:2], altered(roster.offers[2], history=NO_HISTORY)])
        )

    net.rewrite("roster", unpledge, only="a")
    assert net.window() == Outcome.MISSING
    assert net.participants["a"].refusals == {Reason.UNPINNED: 1}


@pytest.mark.parametrize("mean", [0.05, 0.6, 25.0])
def test_reported_counts_have_the_distribution_whose_epsilon_dp_accounting_confirms(mean):
    from dp_accounting.pld import privacy_loss_distribution  # slow to import

    counts = np.arange(120)
    without = scipy.stats.poisson.pmf(counts, mean)
    with_fetch = (1 - dummies.REPORTED) * without + dummies.REPORTED * scipy.stats.poisson.pmf(counts - 1, mean)
    for fetches, expected in enumerate((without, with_fetch)):
        reported = np.full(100_000, float(fetches))
        dummies.disguise(reported, mean, np.random.default_rng(0).bytes)
        assert np.bincount(reported.astype(int), minlength=120) / 100_000 == pytest.approx(expected, abs=0.004)
    logs = [{count: np.log(mass) for count, mass in enumerate(pmf) if mass > 1e-30} for pmf in (without, with_fetch)]
    pairs = (privacy_loss_distribution.from_two_probability_mass_functions(*pair) for pair in (logs, logs[::-1]))
    assert epsilon_of_dummies(mean) == pytest.approx(max(p.get_epsilon_for_delta(noise.DELTA) for p in pairs), abs=1e-3)


def test_the_model_finds_the_real_fetches_under_the_dummies():
    learner, rng = learner_of("ppvf-plus"), np.random.default_rng(0)
    model, mean, rates = learner.initial(VIDEOS), 0.2, 1000 / 9.1 / np.arange(1, VIDEOS + 1)
    for _ in range(30):
        total = np.concatenate((np.zeros(VIDEOS), rng.poisson(rates)))
        dummies.disguise(learner.fetches(total), mean, rng.bytes)
        dummies.remove(learner, model, total, mean)
        model = learner.step(model, total, 6.0, 8, 5.0, 0)
    fetches = model.rows[:, FETCHES][:, 2]
    assert learner.fetches(total).sum() == pytest.approx(1000, rel=0.12)  # with the dummies it is 1,900
    assert fetches[:100].sum() / fetches.sum() == pytest.approx(rates[:100].sum() / 1000, abs=0.05)  # with them, 0.28
