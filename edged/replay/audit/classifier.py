"""The attacker that learns. It is never scored on a batch that it learned from, nor on a close relative of one."""

import importlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from edged.core.arrays import Bools, Floats, Ints, weighted_sums
from edged.replay.audit.evidence import Evidence
from edged.replay.audit.members import Members
from edged.replay.audit.taste import Taste

Matrix = NDArray[np.float32]

FEWEST_FOR_TREES = 600  # batches; on fewer they add time and no skill
PLENTY = 1500  # batches; with more, half of them are enough to learn from
MOST_TO_LEARN = 15_000  # batches of one fold's training
PENALTY = 30.0  # on the squared weights of the standardised measures
TASTE_ROUNDS = 2  # each guess shows the taste better, and the taste improves the next guess
_ROWS_AT_ONCE = 30_000


def classify(members: Members, evidence: Evidence, taste: Taste, real: Bools, seed: int) -> Floats:
    """Each member's probability of being the real one."""
    folds, has_trees = _folds(members, real), len(members.sizes) >= FEWEST_FOR_TREES
    if has_trees:  # slow to import; and it comes first, because only loaded libraries can be limited
        importlib.import_module("sklearn.ensemble")

    def guess(measures: Matrix) -> Floats:
        odds = [_linear(members, measures, real, folds)]
        if has_trees:
            odds.append(_trees(members, measures, real, folds, seed))
        return _softmax(_linear(members, _pooled(members, odds), real, folds, penalty=3), members.sizes)

    # OpenMP's threads spin while they wait for each other, so on busy cores two are many times slower than one.
    with threadpool_limits(1):
        belief = guess(plain := _scaled(members, evidence))
        for _ in range(TASTE_ROUNDS if taste.spaces else 0):
            belief = guess(np.column_stack((plain, _scaled(members, taste.evidence(belief)))))
        return belief


def _folds(members: Members, real: Bools) -> Ints:
    """The fold of each batch. An edge's batches stay together, or where one edge has most, those of a real group.

    Otherwise the attacker would be told which show this very household watches, and need only recognise it.
    """
    units = members.edges[real]
    if np.bincount(units).max() > 0.6 * len(units):
        units = videos = members.videos[real]
        for kind, groups in enumerate(members.groups.values()):
            grouped = np.where(groups[videos] >= 0, -1 - 2 * groups[videos] - kind, units)
            units = grouped if np.unique(grouped, return_counts=True)[1].max() <= 0.6 * len(units) else units
    _, units, sizes = np.unique(units, return_inverse=True, return_counts=True)
    fold_of = np.empty_like(sizes)
    fold_of[np.argsort(-sizes, kind="stable")] = np.arange(len(sizes)) % (2 if len(units) > PLENTY else 4)
    return fold_of[units]


def _splits(members: Members, folds: Ints) -> Iterator[tuple[Bools, Bools]]:
    """For each fold, the batches to learn from and the members to score."""
    for fold in np.unique(folds).tolist():
        train = (folds != fold) & (members.sizes > 1)
        if train.any():
            train &= np.random.default_rng(fold).random(len(train)) < MOST_TO_LEARN / train.sum()
            yield train, np.repeat(folds == fold, members.sizes)


def _scaled(members: Members, evidence: Evidence) -> Matrix:
    """Each measure that tells some members of a batch apart, on a logarithmic scale."""
    telling = [column for column in evidence.values() if (column != members.batch_max(column)).any()]
    plain = np.zeros((len(members.rows), len(telling) or 1), np.float32)
    for number, column in enumerate(telling):
        plain[:, number] = np.sign(column) * np.log1p(np.abs(column))
    return plain


def _less_mean(rows: Matrix, sizes: Ints) -> Matrix:
    means = np.add.reduceat(rows, sizes.cumsum() - sizes) / sizes[:, None].astype(np.float32)
    return np.asarray(rows - np.repeat(means, sizes, axis=0))


def _softmax(odds: Floats, sizes: Ints) -> Floats:
    starts = sizes.cumsum() - sizes
    weights = np.exp(odds - np.repeat(np.maximum.reduceat(odds, starts), sizes))
    return np.asarray(weights / np.repeat(np.add.reduceat(weights, starts), sizes))


def _linear(members: Members, plain: Matrix, real: Bools, folds: Ints, penalty: float = PENALTY) -> Floats:
    """Conditional logit: P(member) is a softmax of w . x over its batch. It needs few batches, unlike trees.

    Newton's method on the penalised log-likelihood, whose gradient is X'(real - p) - penalty * w, and whose Hessian is
    the sum over batches of the covariance of x under p. Steps are halved until the likelihood rises.
    """
    odds = np.zeros(len(real))
    for train, test in _splits(members, folds):
        rows, sizes = np.repeat(train, members.sizes), members.sizes[train]
        x, truth = _less_mean(plain[rows], sizes), real[rows]
        scale = x.std(axis=0) + np.float32(1e-3)
        x /= scale
        weights, step, best = np.zeros(x.shape[1]), np.zeros(x.shape[1]), -np.inf
        for _ in range(12):
            proposed = weights + step
            p = _softmax(weighted_sums(x, proposed).astype(np.float64), sizes)
            fit = np.log(p[truth] + 1e-300).sum() - penalty * proposed @ proposed / 2
            if abs(fit - best) < 1e-4 * len(sizes):
                break
            if fit < best:
                step /= 2
                continue
            weights, best, weighted = proposed, fit, x * p[:, None].astype(np.float32)
            means = np.add.reduceat(weighted, sizes.cumsum() - sizes)
            hessian = (x.T @ weighted - means.T @ means) + penalty * np.eye(len(proposed))
            step = np.linalg.solve(hessian, (truth - p).astype(np.float32) @ x - penalty * proposed)
        odds[test] = weighted_sums(plain, weights / scale)[test]
    return odds


def _trees(members: Members, plain: Matrix, real: Bools, folds: Ints, seed: int) -> Floats:
    """Gradient-boosted trees, on each measure and on its distance from the batch's mean."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    relative, odds = _less_mean(plain, members.sizes), np.zeros(len(real))

    def features(rows: Ints) -> Matrix:
        return np.column_stack((plain[rows], relative[rows]))

    for train, test in _splits(members, folds):
        rows, is_large = np.flatnonzero(np.repeat(train, members.sizes)), train.sum() > PLENTY
        model = HistGradientBoostingClassifier(
            max_iter=100 if is_large else 50,
            max_leaf_nodes=24 if is_large else 10,
            min_samples_leaf=40,
            l2_regularization=10,
            max_features=0.25,
            max_bins=31,
            early_stopping=False,
            random_state=seed,
        ).fit(features(rows), real[rows])
        for part in np.array_split(np.flatnonzero(test), 1 + test.sum() // _ROWS_AT_ONCE):
            odds[part] = model.decision_function(features(part))
    return odds


def _pooled(members: Members, odds: list[Floats]) -> Matrix:
    """The first guesses, beside those on the same video, series and channel in this edge's other batches.

    Decoys that accompany a series hide each episode about as well as the first, but small hints add up.
    """
    columns = [np.log(_softmax(each, members.sizes) + 1e-6) for each in odds]
    lead = sum(column - members.batch_mean(column) for column in columns) / len(columns)
    for groups in (members.videos, *(each[members.videos] for each in members.groups.values())):
        keys, key, count = np.unique(members.at_edge(groups), return_inverse=True, return_counts=True)
        others = (np.bincount(key, lead)[key] - lead) * (keys[key] >= 0)
        columns += [others / count[key], others / np.sqrt(count[key])]
    return np.column_stack(columns).astype(np.float32)
