"""How well a recommender serves the provider: NeuMF (He et al., "Neural Collaborative Filtering", 2017) in PyTorch.

Each viewer's last video is held out and ranked among 99 that they never asked for. The recommender learns either
from what the viewers watched, or from what their edges fetched.
"""

from typing import Any, NamedTuple

import numpy as np
import torch

from edged.core.arrays import Ints
from edged.replay.metrics import Exposure, Numbers, ViewLog, number_viewers, pair_keys, split_keys

TOP = 10
RIVALS = 99
MOST_VIEWERS = 10_000  # scored; the hit rate's standard error is then at most half a point
NEGATIVES = 4  # for each watched video, in training
FACTORS = 8
LAYERS = (32, 16, 8)
EPOCHS = 8
STEPS = (200, 1200)  # at least, at most
BATCH = (256, 8192)
LEARNING_RATE = 0.005


class Quiz(NamedTuple):
    """The same questions are put to every recommender."""

    viewers: Ints
    edges: Ints  # of those viewers
    candidates: Ints  # a row for each viewer; the held-out video is first
    held_out: Ints  # positions in the views: nothing that they caused may be learned from


def make_quiz(views: ViewLog, videos: int, seed: int) -> Quiz | None:
    """None if nobody watched two videos and left another unwatched."""
    rng = np.random.default_rng(seed)
    viewers, edge_of = number_viewers(views)
    keys = pair_keys(viewers, views.videos)
    watched = np.unique(keys)
    counts = np.bincount(split_keys(watched)[0])
    asked = rng.permutation(np.flatnonzero((counts >= 2) & (counts < videos)))[:MOST_VIEWERS]
    if not len(asked):
        return None
    last = np.zeros(len(counts), np.int64)
    np.maximum.at(last, viewers, np.arange(len(viewers)))
    rivals = rng.integers(videos, size=(len(asked), RIVALS))
    rows = np.repeat(asked, RIVALS)
    again = np.arange(rivals.size)
    while len(again := again[_among(pair_keys(rows[again], rivals.flat[again]), watched)]):
        rivals.flat[again] = rng.integers(videos, size=len(again))
    candidates = np.column_stack([views.videos[last[asked]], rivals])
    return Quiz(asked, edge_of[asked], candidates, np.flatnonzero(np.isin(keys, keys[last[asked]])))


def hit_rate_unprotected(views: ViewLog, quiz: Quiz, videos: int, seed: int) -> float:
    """With no edge in between, the provider knows each viewer's own history."""
    rows, watched = np.delete(number_viewers(views)[0], quiz.held_out), np.delete(views.videos, quiz.held_out)
    return _hit_rate(rows, watched, quiz.viewers, quiz.candidates, videos, seed)


def hit_rate_exposed(exposure: Exposure, causes: Numbers, quiz: Quiz, videos: int, seed: int) -> float:
    """All viewers of an edge share one profile: what it fetched. `causes` is the view behind each fetch."""
    known = ~np.isin(causes, quiz.held_out)
    return _hit_rate(exposure.edges[known], exposure.videos[known], quiz.edges, quiz.candidates, videos, seed)


def _among(keys: Ints, ordered: Ints) -> Any:
    return ordered[np.searchsorted(ordered, keys).clip(max=len(ordered) - 1)] == keys


def _hit_rate(rows: Numbers, items: Numbers, asked: Ints, candidates: Ints, videos: int, seed: int) -> float:
    torch.set_num_threads(1)  # the same sums on any machine, and the other cores have replays to run
    torch.manual_seed(seed)
    network = _network(int(max(rows.max(initial=0), asked.max())) + 1, videos)
    if len(rows):
        _train(network, np.unique(pair_keys(rows, items)), videos, np.random.default_rng(seed))
    hits = 0
    with torch.no_grad():
        for start in range(0, len(asked), 500):
            block = candidates[start : start + 500]
            scores = _score(network, np.repeat(asked[start : start + 500], RIVALS + 1), block.ravel())
            scores = scores.reshape(block.shape)
            hits += int(((scores[:, 1:] >= scores[:, :1]).sum(dim=1) < TOP).sum())
    return hits / len(asked)


def _network(rows: int, videos: int) -> Any:
    """Each embedding holds the factors of the matrix branch, then the input of the perceptron."""
    nn = torch.nn
    width = FACTORS + LAYERS[0] // 2
    tower = nn.Sequential(nn.Linear(*LAYERS[:2]), nn.ReLU(), nn.Linear(*LAYERS[1:]), nn.ReLU())
    parts = {"rows": nn.Embedding(rows, width), "videos": nn.Embedding(videos, width)}
    for embedding in parts.values():
        nn.init.normal_(embedding.weight, std=0.01)
    return nn.ModuleDict({**parts, "tower": tower, "out": nn.Linear(FACTORS + LAYERS[-1], 1)})


def _score(network: Any, rows: Ints, videos: Ints) -> Any:
    row, video = network["rows"](torch.from_numpy(rows)), network["videos"](torch.from_numpy(videos))
    deep = network["tower"](torch.cat([row[:, FACTORS:], video[:, FACTORS:]], dim=1))
    return network["out"](torch.cat([row[:, :FACTORS] * video[:, :FACTORS], deep], dim=1)).squeeze(1)


def _train(network: Any, known: Ints, videos: int, rng: np.random.Generator) -> None:
    samples = EPOCHS * len(known) * (1 + NEGATIVES)
    batch = int(np.clip(samples // (2 * STEPS[0]), *BATCH))
    positives = batch // (1 + NEGATIVES)
    optimiser = torch.optim.Adam(network.parameters(), lr=LEARNING_RATE)
    for _ in range(int(np.clip(samples // batch, *STEPS))):
        chosen = known[rng.integers(len(known), size=positives)]
        drawn = pair_keys(np.repeat(split_keys(chosen)[0], NEGATIVES), rng.integers(videos, size=positives * NEGATIVES))
        scores = _score(network, *split_keys(np.concatenate([chosen, drawn[~_among(drawn, known)]])))
        labels = (torch.arange(len(scores)) < positives).float()
        optimiser.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(scores, labels).backward()
        optimiser.step()
