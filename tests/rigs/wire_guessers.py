"""The provider's side of the wire audit: ways to guess a batch's real video from the origin's log alone."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tests.rigs.link import Exchange
from tests.rigs.wire_viewers import WireScene, video_of

Features = dict[str, float]
WAIT_SECONDS = 0.02  # between two requests of a member, from which on it is taken to have waited for the horizon


class Observed(NamedTuple):
    log: Sequence[Exchange]
    real: str  # for scoring only
    habit: str
    overheard: Mapping[str, Features] = {}  # more features of each candidate, from a broker's log


class WireVerdict(NamedTuple):
    rates: dict[str, float]  # how often each guesser is right
    chance: float
    margin: float  # chance alone keeps all the guessers at once within this of it, at the stated confidence
    share_with_jumps: float  # of the batches: an audit in which nobody moved would say nothing of seeks
    share_stopped: float  # short of their ends: nor would one in which all did, or none, say anything of trials

    @property
    def caught_by(self) -> list[str]:
        return [guesser for guesser, rate in self.rates.items() if rate > self.chance + self.margin]


def judge(batches: Sequence[Observed], scene: WireScene, confidence: float) -> WireVerdict:
    """Each feature gives two guessers, for its least and its greatest value. A random forest tries them together."""
    tables = [
        {video: features | batch.overheard.get(video, {}) for video, features in _table(batch.log, scene).items()}
        for batch in batches
    ]
    names = list(next(iter(tables[0].values())))
    values = [np.array([list(features.values()) for features in table.values()]) for table in tables]
    truths = [np.array([video == batch.real for video in table]) for table, batch in zip(tables, batches, strict=True)]
    scores = {
        f"{name}: {end}": [sign * table[:, column] for table in values]
        for column, name in enumerate(names)
        for end, sign in (("least", -1), ("most", 1))
    }
    scores["random forest on all of these"] = _forest_scores(values, truths)
    rates = {guesser: float(np.mean(list(map(_credit, each, truths)))) for guesser, each in scores.items()}
    chances = np.array([1 / len(truth) for truth in truths])
    deviation = math.sqrt((chances * (1 - chances)).sum()) / len(chances)
    margin = NormalDist().inv_cdf(1 - (1 - confidence) / len(rates)) * deviation
    jumped = [any(features["jumps"] for features in table.values()) for table in tables]
    stopped = [any(features["share fetched"] < 1 for features in table.values()) for table in tables]
    return WireVerdict(rates, chances.mean(), margin, sum(jumped) / len(jumped), sum(stopped) / len(stopped))


def _credit(scores: np.ndarray, truth: np.ndarray) -> float:
    """A tie is broken by lot."""
    return float(truth[scores == scores.max()].mean())


def _forest_scores(values: list[np.ndarray], truths: list[np.ndarray]) -> list[np.ndarray]:
    """Each batch is scored by a forest that was trained on others."""
    from sklearn.ensemble import RandomForestClassifier  # slow to import
    from sklearn.model_selection import GroupKFold, cross_val_predict

    rows = np.vstack([np.hstack([table, (table[:, None] > table[None]).sum(axis=1)]) for table in values])
    groups = np.repeat(np.arange(len(values)), [len(truth) for truth in truths])
    forest = RandomForestClassifier(40, min_samples_leaf=5, random_state=0)
    odds = cross_val_predict(
        forest, rows, np.concatenate(truths), groups=groups, cv=GroupKFold(3), method="predict_proba"
    )
    return [odds[groups == group, 1] for group in range(len(values))]


def _table(log: Sequence[Exchange], scene: WireScene) -> dict[str, Features]:
    members: dict[str, list[Exchange]] = {}
    for exchange in log:
        members.setdefault(video_of(exchange.path), []).append(exchange)
    common = Counter(_header_shape(exchanges[0]) for exchanges in members.values())
    return {
        video: _timing(exchanges, log[0].began)
        | _ranges(exchanges, scene.sizes[video])
        | _waits(exchanges, log, sum(scene.sizes[video].values()), scene.seconds[video])
        | {
            "members with the same headers": min(common[_header_shape(exchange)] for exchange in exchanges),
            "connections": len({exchange.connection for exchange in exchanges}),
        }
        for video, exchanges in members.items()
    }


def _header_shape(exchange: Exchange) -> str:
    return repr([(name, "" if name == "Range" else value) for name, value in exchange.headers.items()])


def _timing(exchanges: list[Exchange], zero: float) -> Features:
    first, last = exchanges[0], exchanges[-1]
    return {
        "time of the first request": first.began - zero,
        "time of the last request": last.began - zero,
        "time of the last byte": last.ended - zero,
        "pace": sum(exchange.sent for exchange in exchanges) / (last.ended - first.began),
        "longest silence": max((after.began - before.ended for before, after in pairwise(exchanges)), default=0),
    }


def _waits(exchanges: list[Exchange], log: Sequence[Exchange], size: int, seconds: float) -> Features:
    """What a trial shows: its steps, its pauses, where it stops, and the last wait, which is where it commits."""
    waits = [n for n in range(1, len(exchanges)) if exchanges[n].began - exchanges[n - 1].ended > WAIT_SECONDS]
    lengths = [exchanges[n].began - exchanges[n - 1].ended for n in waits] or [0]
    fetched = sum(exchange.sent for exchange in exchanges)
    before_last_wait = sum(exchange.sent for exchange in exchanges[: max(waits, default=0)])
    _, resumption = max((after.began - before.began, after.began) for before, after in pairwise(log))
    return {
        "length": seconds,
        "bitrate": size / seconds,
        "bytes at the stop": fetched,
        "playing time at the stop": seconds * fetched / size,
        "playing time left at the stop": seconds * (1 - fetched / size),
        "bytes at the last wait": before_last_wait,
        "share fetched at the last wait": before_last_wait / size,
        "playing time left at the last wait": seconds * (1 - before_last_wait / size),
        "waits": len(waits),
        "shortest wait": min(lengths),
        "last wait": lengths[-1],
        "time of the first request after the pause": min(
            (exchange.began - resumption for exchange in exchanges if exchange.began >= resumption), default=1e6
        ),
    }


def _ranges(exchanges: list[Exchange], sizes: Mapping[str, int]) -> Features:
    """`sizes` has the video's files in the order of play."""
    total = sum(sizes.values())
    offsets = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
    starts = [offsets[exchange.path] + exchange.start for exchange in exchanges]
    jumps = [n for n in range(1, len(starts)) if starts[n] > starts[n - 1] + exchanges[n - 1].sent]
    return {
        "share fetched": sum(exchange.sent for exchange in exchanges) / total,
        "requests": len(exchanges),
        "jumps": len(jumps),
        "time of the first jump": exchanges[jumps[0]].began - exchanges[0].began if jumps else 1e6,
        "position of the first jump": starts[jumps[0]] / total if jumps else -1,
        "ranges that start off a round number": sum(exchange.start % 4096 > 0 for exchange in exchanges),
    }
