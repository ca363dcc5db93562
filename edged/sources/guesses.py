"""Which guesses at a video's series the other videos bear out. Names are held as hashes, which take less memory."""

from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

from edged.core.arrays import Bools, Ints
from edged.parsing.marks import Sign
from edged.parsing.naming import WIDE

FEWEST_EPISODES = 3  # two names that merely begin alike are no series
FEWEST_WITH_SEASONS = 2
NEAR = 3  # parts 2 and 5 may be of one series, whereas #120 and #455 are two tickets
UNNUMBERED = -1
_ROUNDS = 4  # a series that loses its videos to better guesses falls, and the rest choose again
_BLOCK = 4096

# The series, the episode's code, the sign, and whether the name is all that stands before the mark.
Guess = tuple[str, int, Sign, bool]
# The series' key, the rank of the guess, its code and its sign; whether the series has a wide code, and whether
# another channel has a series of that name.
Choice = tuple[int, int, int, int, int, int]


class GuessTable:
    """A row for each guess. A series lies within one channel of one source."""

    def __init__(self) -> None:
        self._sources: dict[str, int] = {}
        self._source_at, self._channel_at = array("i"), array("q")  # by video
        self._videos, self._names, self._codes, self._facts = array("q"), array("q"), array("q"), bytearray()

    def add(self, source: str, channel: str, guesses: list[Guess]) -> None:
        """The next video's, the best first."""
        video, names = len(self._source_at), []
        self._source_at.append(self._sources.setdefault(source, len(self._sources)))
        self._channel_at.append(hash((channel,)))
        for rank, (series, code, sign, is_whole) in enumerate(guesses):
            name = hash(series.lower())
            is_repeat = name in names
            if is_repeat and sign:
                continue
            names.append(name)
            self._videos.append(video)
            self._names.append(name)
            self._codes.append(code)
            self._facts.extend((sign, is_whole, is_repeat, rank))

    def source_sizes(self) -> Ints:
        """For each video, how many its source has."""
        sources = np.frombuffer(self._source_at, np.int32)
        return np.bincount(sources)[sources]

    def choices(self) -> Iterator[Choice | None]:
        """For each video, its best guess that holds."""
        videos, names = np.frombuffer(self._videos, np.int64), np.frombuffer(self._names, np.int64)
        channels = np.frombuffer(self._channel_at, np.int64)
        keys = names ^ (channels + np.frombuffer(self._source_at, np.int32))[videos]
        rows = np.flatnonzero(_is_repeated(keys))
        videos, names, codes = videos[rows], names[rows], np.frombuffer(self._codes, np.int64)[rows]
        series = np.unique(keys[rows], return_inverse=True)[1]
        del keys
        signs, is_whole, is_repeat, ranks = np.frombuffer(self._facts, np.uint8).reshape(-1, 4)[rows].T
        facts: tuple[Any, ...] = series, codes, signs, is_whole > 0, is_repeat > 0, self.source_sizes()[videos]
        holds = _hold(*facts)
        # "Episode 1" and "Knots #1" both guess at their channel. Once the knots have their own series, it is free.
        left = ~np.isin(videos, videos[holds])
        holds[left] = _hold(*(column[left] for column in facts))
        best = _best(videos, series, holds)
        is_long = np.isin(series[best], series[best][codes[best] >= WIDE])
        is_shown = (codes[best] != UNNUMBERED) | (signs[best] == Sign.SEASON)
        has_namesake = np.isin(names[best], _in_several(names[best][is_shown], channels[videos[best][is_shown]]))
        columns = series[best], ranks[best], codes[best], signs[best], is_long, has_namesake
        return _spread(len(channels), videos[best], np.column_stack(columns))


def _is_repeated(keys: Ints) -> Bools:
    order = np.argsort(keys)
    ordered, repeated = keys[order], np.zeros(len(keys), np.bool_)
    same = ordered[1:] == ordered[:-1]
    repeated[order[1:][same]] = repeated[order[:-1][same]] = True
    return repeated


def _hold(series: Ints, codes: Ints, signs: Ints, is_whole: Bools, is_repeat: Bools, source_sizes: Ints) -> Bools:
    """The weaker its sign, the more a guess needs of the others that name its series."""

    def count(members: Ints) -> Ints:
        return np.bincount(members, minlength=series.max(initial=0) + 1)[series]

    numbered = np.flatnonzero(codes != UNNUMBERED)
    numbered = numbered[np.lexsort((codes[numbered], series[numbered]))]
    later = series[numbered][1:]
    steps = np.where(later == series[numbered][:-1], np.diff(codes[numbered]), 0)
    numbers = 1 + count(later[steps > 0])  # that differ
    neighbours = count(later[steps == 1])
    members = count(series[~is_repeat])

    seldom_repeats = 3 * numbers >= 2 * count(series[signs > Sign.NONE])
    is_a_run = seldom_repeats & (2 * neighbours >= numbers - 1)
    is_enough = (numbers >= FEWEST_EPISODES) & (codes != UNNUMBERED)
    # A name that most of a source has, such as "Lighthouse 12", says nothing of any one video.
    is_telling = 2 * members <= source_sizes
    needs = {
        Sign.NONE: (members >= FEWEST_EPISODES) & is_telling,
        Sign.BARE: is_enough & is_a_run & is_telling,
        Sign.PART: is_enough & (count(later[(steps > 0) & (steps <= NEAR)]) > 0),
        Sign.CROSS: neighbours > 0,
        Sign.EPISODE: is_enough,
        Sign.SEASON: count(series[signs >= Sign.CROSS]) >= FEWEST_WITH_SEASONS,
    }
    needs[Sign.NUMBER] = needs[Sign.PART]
    holds: Bools = np.select([signs == sign for sign in needs], list(needs.values()), False)
    holds &= is_whole | (is_a_run & (neighbours > 0))
    return holds


def _best(videos: Ints, series: Ints, holds: Bools) -> Ints:
    """The first row of each video that holds, such that no series has only one video."""
    for _ in range(_ROUNDS):
        rows = np.flatnonzero(holds)
        rows = rows[np.diff(videos[rows], prepend=-1) > 0]
        is_alone = np.bincount(series[rows], minlength=len(series))[series] == 1
        if not is_alone[rows].any():
            break
        holds = holds & ~is_alone
    return np.extract(~is_alone[rows], rows)


def _in_several(names: Ints, channels: Ints) -> Ints:
    """The names that more than one channel has."""
    once_a_channel = names[np.unique(names ^ channels, return_index=True)[1]]
    return once_a_channel[_is_repeated(once_a_channel)]


def _spread(length: int, videos: Ints, choices: Ints) -> Iterator[Choice | None]:
    for start in range(0, length, _BLOCK):
        block: list[Choice | None] = [None] * min(_BLOCK, length - start)
        first, last = np.searchsorted(videos, (start, start + _BLOCK))
        for video, choice in zip(videos[first:last].tolist(), choices[first:last].tolist(), strict=True):
            block[video - start] = choice
        yield from block
