"""Plays the provider: guesses the real video of each batch, and says how often the best way of guessing is right."""

import math
from dataclasses import dataclass

import numpy as np

from edged.core.arrays import Bools, Floats, Ints
from edged.errors import UserError
from edged.replay.evidence import Evidence
from edged.replay.provider import ProviderView

MOST_BATCHES = 60_000  # a sample of this many is trained on and scored; the evidence still comes from all
FEWEST_TO_LEARN = 60
CLASSIFIER = "trained classifier"
RULES = {  # the column whose largest (1) or smallest (-1) value each rule picks
    "most popular": ("fetches", 1),
    "least popular": ("fetches", -1),
    "fetched before": ("here_before", 1),
    "never fetched before": ("here_before", -1),
    "in most batches of this edge": ("here", 1),
    "not fetched again for longest": ("until_here", 1),
    "next episode": ("previous_episode_1", -1),
    "rising fastest": ("trend", 1),
    "first sent": ("position", -1),
    "not one that nobody watched": ("sum", 1),
}


@dataclass(frozen=True)
class Score:
    attacker: str
    rate: float  # the share of batches in which it names the real video
    low: float  # the 95% Wilson interval, which treats batches as independent
    high: float


@dataclass(frozen=True)
class Report:
    batches: int  # scored
    chance: float
    scores: tuple[Score, ...]  # the best first

    @property
    def best(self) -> Score:
        return self.scores[0]

    @property
    def verdict(self) -> str:
        best = self.best
        if self.chance > 0.9:
            meaning = "Almost nothing is hidden: these misses had few decoys or none."
        elif best.high - best.low > 0.2:
            meaning = "That is too few batches to say much."
        elif best.low <= self.chance:
            meaning = "That is no better than guessing."
        elif best.rate < 0.5:
            meaning = "The provider does better than guessing, but is wrong more often than right."
        else:
            meaning = "The provider is right more often than wrong: the decoys hide little."
        return (
            f"The best attack tried ({best.attacker}) picks the real video in {best.rate:.0%} of {self.batches:,} "
            f"batches, give or take {50 * (best.high - best.low):.1f} points; a blind guess gets {self.chance:.0%}. "
            f"{meaning}"
        )


def audit(view: ProviderView, seed: int = 0, most_batches: int = MOST_BATCHES) -> Report:
    """Score every attacker on the same batches. Each batch is scored by a classifier that was not trained on it."""
    count = len(view.sizes)
    if not count:
        raise UserError("there is no batch to audit yet: nothing has missed the cache")
    chosen = np.sort(np.random.default_rng(seed).choice(count, min(count, most_batches), replace=False))
    evidence = Evidence(view, chosen)
    real, sizes = view.real[evidence.rows], view.sizes[chosen]
    guesses = {name: sign * evidence.columns[key] for name, (key, sign) in RULES.items() if key in evidence.columns}
    if (sizes > 1).sum() >= FEWEST_TO_LEARN:
        guesses[CLASSIFIER] = _classify(
            evidence, real, sizes, np.repeat(_halves(view.edges[chosen], sizes), sizes), seed
        )
    scores = [_score(name, guess, real, sizes) for name, guess in guesses.items()]
    return Report(len(chosen), float((1 / sizes).mean()), tuple(sorted(scores, key=lambda score: -score.rate)))


def _halves(edges: Ints, sizes: Ints) -> Bools:
    """Split the batches in two: by edge where that is fairly even, or else into alternate stretches of time."""
    covered = sizes > 1
    by_edge = edges % 2 == 0
    by_time = (covered.cumsum() * 10 // (covered.sum() + 1)) % 2 == 0
    return np.asarray(by_edge if 0.3 < by_edge[covered].mean() < 0.7 else by_time)


def _classify(evidence: Evidence, real: Bools, sizes: Ints, half: Bools, seed: int) -> Floats:
    from sklearn.ensemble import HistGradientBoostingClassifier  # slow to import, and the rules do without it

    plain = np.column_stack(list(evidence.columns.values()))
    plain = (np.sign(plain) * np.log1p(np.abs(plain))).astype(np.float32)
    means = np.add.reduceat(plain, sizes.cumsum() - sizes) / sizes[:, None].astype(np.float32)
    features = np.column_stack((plain, plain - np.repeat(means, sizes, axis=0), evidence.batches))
    guess = np.zeros(len(real))
    for train in (half, ~half):
        model = HistGradientBoostingClassifier(
            max_iter=120,
            learning_rate=0.1 if train.sum() > 30_000 else 0.04,
            max_leaf_nodes=31 if train.sum() > 30_000 else 12,
            max_features=0.3,
            max_bins=63,
            early_stopping=False,
            random_state=seed,
        )
        guess[~train] = model.fit(features[train], real[train]).decision_function(features[~train])
    return guess


def _score(name: str, guess: Floats, real: Bools, sizes: Ints) -> Score:
    """An attacker who cannot choose between several members gets the share of the credit that a coin would."""
    starts = sizes.cumsum() - sizes
    named = guess == np.repeat(np.maximum.reduceat(guess, starts), sizes)
    rate = float((np.add.reduceat(named & real, starts) / np.add.reduceat(named, starts)).mean())
    return Score(name, rate, *wilson(rate, len(sizes)))


def wilson(rate: float, trials: int) -> tuple[float, float]:
    """The 95% confidence interval of a share."""
    pull = 1.96**2 / trials
    spread = math.sqrt(pull * rate * (1 - rate) + pull**2 / 4)
    return max((rate + pull / 2 - spread) / (1 + pull), 0.0), min((rate + pull / 2 + spread) / (1 + pull), 1.0)
