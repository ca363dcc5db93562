"""The likelihood and its fit, against a plain reading of the formulas and against a simulated process."""

import numpy as np
import pytest

from edged.core.metadata import CatalogMetadata
from edged.core.model import Model, Window
from edged.core.paper import fit
from edged.core.paper.fit import DECAY_PER_HOUR, PENALTY, RANK, ExcitationLearner, Terms, parameters
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import HOUR, Settings

LEARNER = ExcitationLearner()
VIDEOS, HOURS = 5, 48.0


def model_of(rows):
    return Model(LEARNER.name, rows, np.zeros(len(rows), np.float32), (), HOURS * HOUR)


def random_log(rng):
    """Views before the window, which begins at hour 0, and in it."""
    return list(zip(np.sort(rng.uniform(-100, HOURS, 25)), rng.integers(VIDEOS, size=25).tolist(), strict=True))


def window_of(log):
    edge = build_edge(Settings("ppvf"), CatalogMetadata.plain(VIDEOS), 1, RandomGenerator(0))
    for hour, video in log:
        edge.observe(video, hour * HOUR)
    return edge.close_window(HOURS * HOUR, HOURS * HOUR)


def summed(model, windows):
    total = np.zeros(LEARNER.length(len(model.rows)))
    for window in windows:
        LEARNER.contribute(model, window, total)
    return total


def plain_loss(rows, logs):
    """The paper's loss, term by term, with the full matrix of influences."""
    base, response, influence = parameters(rows)
    omega, loss = response @ influence.T, fit.PENALTY / 2 * (rows**2).sum()
    for log in logs:
        loss += base.sum() * HOURS
        for hour, video in log:
            ends = np.exp(-DECAY_PER_HOUR * (np.array([max(hour, 0), HOURS]) - hour))
            loss += omega[:, video].sum() * (ends[0] - ends[1]) / DECAY_PER_HOUR
            if hour >= 0:
                past = (omega[video, j] * np.exp(-DECAY_PER_HOUR * (hour - then)) for then, j in log if then < hour)
                loss -= np.log(base[video] + sum(past))
    return loss


def loss_and_gradient(rows, total, edge_hours):
    """The penalised negative log-likelihood that `step` descends, and its gradient, from the edges' summed vectors."""
    base, response, influence = parameters(rows)
    terms = Terms.of(total)
    integral = np.empty_like(rows)
    integral[:, 0] = edge_hours
    integral[:, 1 : 1 + RANK] = excited = terms.exposure @ influence
    integral[:, 1 + RANK :] = terms.exposure[:, None] * response.sum(axis=0)
    expected = base.sum() * edge_hours + response.sum(axis=0) @ excited
    loss = expected - terms.log_intensity[0] + PENALTY / 2 * np.square(rows).sum()
    return float(loss), integral - terms.explained / rows + PENALTY * rows


def test_loss_and_gradient_summed_over_edges_match_finite_differences():
    rng = np.random.default_rng(1)
    logs, rows = [random_log(rng), random_log(rng)], rng.uniform(0.005, 0.03, (VIDEOS, 1 + 2 * RANK))
    loss, gradient = loss_and_gradient(rows, summed(model_of(rows), map(window_of, logs)), len(logs) * HOURS)
    assert loss == pytest.approx(plain_loss(rows, logs))
    for index in np.ndindex(rows.shape):
        nudge = np.zeros_like(rows)
        nudge[index] = 1e-6
        slope = (plain_loss(rows + nudge, logs) - plain_loss(rows - nudge, logs)) / 2e-6
        assert gradient[index] == pytest.approx(slope, abs=1e-4)


def test_steps_lower_the_loss_until_the_gradient_vanishes():
    rng = np.random.default_rng(2)
    windows, model, losses = [window_of(random_log(rng)) for _ in range(3)], LEARNER.initial(VIDEOS), []
    for iteration in range(300):
        total, rows = summed(model, windows), model.rows.astype(np.float64)
        loss, gradient = loss_and_gradient(rows, total, 3 * HOURS)
        losses.append(loss)
        model = LEARNER.step(model, total, HOURS, 3, 0.0, iteration)
    assert np.diff(losses).max() < 1e-6
    assert losses[-1] < losses[0] - 10
    assert np.abs(gradient * rows).max() < 1e-3


def simulate(rng, base, omega, hours):
    """The process as a family tree: views arrive at the base rates, and each has a Poisson number of children."""
    born = [
        (hour, video) for video, rate in enumerate(base) for hour in rng.uniform(0, hours, rng.poisson(rate * hours))
    ]
    for hour, parent in born:
        for video, children in enumerate(rng.poisson(omega[:, parent] / DECAY_PER_HOUR)):
            born += [(at, video) for at in hour + rng.exponential(1 / DECAY_PER_HOUR, children) if at < hours]
    times, videos = np.array(sorted(born)).T
    return Window(hours, times, videos.astype(np.int64), np.zeros(0, np.int64))


def test_the_fit_recovers_a_simulated_process_of_rank_two(monkeypatch):
    monkeypatch.setattr(fit, "PENALTY", 1.0)
    rng, hours = np.random.default_rng(3), 20_000.0
    base = np.array([0.004, 0.002, 0.001, 0.003])
    omega = np.kron(np.eye(2), np.full((2, 2), 0.3 * DECAY_PER_HOUR))
    windows, model = [simulate(rng, base, omega, hours) for _ in range(12)], LEARNER.initial(4)
    for iteration in range(200):
        model = LEARNER.step(model, summed(model, windows), hours, len(windows), 0.0, iteration)
    fitted, response, influence = parameters(model.rows)
    assert fitted == pytest.approx(base, rel=0.2)
    assert np.abs(response @ influence.T - omega).max() < 0.2 * omega.max()


def test_an_exact_sum_is_zero_for_just_the_videos_that_nobody_viewed():
    model = LEARNER.initial(VIDEOS)
    total = summed(model, [window_of([(1.0, 3)]), window_of([(-5.0, 2), (2.0, 0)])])
    assert np.flatnonzero(LEARNER.step(model, total, HOURS, 2, 0.0, 0).sums).tolist() == [0, 3]
