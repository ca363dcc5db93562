"""Which guesses at a video's series the other videos bear out. Names are held as hashes, which take less memory."""

import struct
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Bools, Ints
from edged.parsing.marks import Sign
from edged.parsing.naming import WIDE

FEWEST_EPISODES = 3  # two names that merely begin alike are no series
FEWEST_WITH_SEASONS = 2
NEAR = 3  # parts 2 and 5 may be of one series, whereas #120 and #455 are two tickets
MOST_BARE = 1500  # more videos with one name and a bare number are a catalog's serial numbers
UNNUMBERED = -1
_ROUNDS = 4  # a series that loses its videos to better guesses falls, and the rest choose again
_BLOCK = 4096
_FIELDS = {
    **{"key": "q", "name": "q", "channel": "q"},  # hashes; the key is of the source, the channel and the name
    **{"code": "q", "video": "i", "sign": "B", "is_whole": "?"},
    **{"is_repeat": "?", "rank": "B"},  # whether a better guess of the video has this name, and how many are better
}
_ROW, _pack = np.dtype(list(_FIELDS.items())), struct.Struct("=" + "".join(_FIELDS.values())).pack

# The series, the episode's code, the sign, and whether the name is all that stands before the mark.
Guess = tuple[str, int, Sign, bool]
# The series' key, the rank of the guess, its code and its sign; whether the series has a wide code, and whether
# another channel has a series of that name.
Choice = tuple[int, int, int, int, int, int]


class GuessTable:
    """A row for each guess. A series lies within one channel of one source."""

    def __init__(self) -> None:
        self._sources: dict[str, int] = {}
        self._source_at = array("i")  # by video
        self._rows = bytearray()

    def add(self, source: str, channel: str, guesses: list[Guess]) -> None:
        """The next video's, the best first."""
        video, names = len(self._source_at), []
        self._source_at.append(self._sources.setdefault(source, len(self._sources)))
        for rank, (series, code, sign, is_whole) in enumerate(guesses):
            name = hash(series.lower())
            is_repeat = name in names
            if not (is_repeat and sign):
                names.append(name)
                key = hash((source, channel, name))
                self._rows += _pack(key, name, hash(channel), code, video, sign, is_whole, is_repeat, rank)

    def source_sizes(self, videos: Ints) -> Ints:
        """For each of them, how many videos its source has."""
        sources = np.frombuffer(self._source_at, np.int32)
        return np.bincount(sources)[sources[videos]]

    def choices(self) -> Iterator[Choice | None]:
        """For each video, its best guess that holds. This empties the table."""
        rows, self._rows = np.frombuffer(self._rows, _ROW), bytearray()
        rows = rows[_is_repeated(rows["key"])]
        holds = self._hold(rows)
        # "Episode 1" and "Knots #1" both guess at their channel. Once the knots have their own series, it is free.
        left = ~np.isin(rows["video"], rows["video"][holds])
        holds[left] = self._hold(rows[left])
        rows = rows[holds]
        rows = rows[_best(rows["video"], rows["key"])]
        is_long = np.isin(rows["key"], rows["key"][rows["code"] >= WIDE])
        is_shown = (rows["code"] != UNNUMBERED) | (rows["sign"] == Sign.SEASON)
        has_namesake = np.isin(rows["name"], _in_several(rows["name"][is_shown], rows["channel"][is_shown]))
        columns = rows["key"], rows["rank"], rows["code"], rows["sign"], is_long, has_namesake
        return _spread(len(self._source_at), rows["video"].copy(), columns)

    def _hold(self, rows: NDArray[Any]) -> Bools:
        """The weaker its sign, the more a guess needs of the others that name its series."""
        keys, codes, signs = np.unique(rows["key"]), rows["code"], rows["sign"]
        series = keys.searchsorted(rows["key"]).astype(np.int32)

        def count(groups: NDArray[np.int32]) -> Ints:
            return np.bincount(groups, minlength=len(keys))

        later, steps = _steps(series, codes)
        numbers = 1 + count(later[steps > 0])  # that differ
        neighbours = count(later[steps == 1])
        episodes = count(series[~rows["is_repeat"]])
        seldom_repeats = 3 * numbers >= 2 * count(series[signs > Sign.NONE])
        is_a_run = seldom_repeats & (neighbours > 0) & (2 * neighbours >= numbers - 1)
        is_enough = numbers >= FEWEST_EPISODES
        lie_near = count(later[(steps > 0) & (steps <= NEAR)]) > 0
        # A name that most of a source has, such as "Lighthouse 12", says nothing of any one video.
        videos = np.zeros(len(keys), np.int64)
        videos[series] = rows["video"]
        is_telling = 2 * episodes <= self.source_sizes(videos)
        needs = {
            Sign.NONE: (episodes >= FEWEST_EPISODES) & is_telling,
            Sign.BARE: is_enough & is_a_run & is_telling & (numbers <= MOST_BARE),
            Sign.PART: is_enough & lie_near,
            Sign.NUMBER: is_enough & lie_near,
            Sign.CROSS: neighbours > 0,
            Sign.EPISODE: is_enough,
            Sign.SEASON: count(series[signs >= Sign.CROSS]) >= FEWEST_WITH_SEASONS,
        }
        holds: Bools = np.array([needs[sign] for sign in Sign])[signs, series]
        holds &= rows["is_whole"] | is_a_run[series]
        return holds


def _steps(series: NDArray[np.int32], codes: Ints) -> tuple[NDArray[np.int32], Ints]:
    """The series of each numbered row, and how far it lies after the one before it there, or else 0."""
    order = np.lexsort((codes, series))
    order = order[codes[order] != UNNUMBERED]
    series, steps = series[order], np.diff(codes[order])
    steps[series[1:] != series[:-1]] = 0
    return series[1:], steps


def _is_repeated(keys: Ints) -> Bools:
    order = np.argsort(keys)
    ordered, repeated = keys[order], np.zeros(len(keys), np.bool_)
    same = ordered[1:] == ordered[:-1]
    repeated[order[1:][same]] = repeated[order[:-1][same]] = True
    return repeated


def _best(videos: Ints, keys: Ints) -> Ints:
    """The first row of each video, such that no series has only one video."""
    rows = np.arange(len(videos))
    for _ in range(_ROUNDS):
        first = rows[np.diff(videos[rows], prepend=-1) > 0]
        is_joined = _is_repeated(keys[first])
        if is_joined.all():
            break
        rows = rows[~np.isin(keys[rows], keys[first[~is_joined]])]
    return np.extract(is_joined, first)


def _in_several(names: Ints, channels: Ints) -> Ints:
    """The names that more than one channel has."""
    once_a_channel = names[np.unique(names ^ channels, return_index=True)[1]]
    return once_a_channel[_is_repeated(once_a_channel)]


def _spread(length: int, videos: Ints, columns: Sequence[NDArray[Any]]) -> Iterator[Choice | None]:
    for start in range(0, length, _BLOCK):
        block: list[Choice | None] = [None] * min(_BLOCK, length - start)
        part = slice(*np.searchsorted(videos, (start, start + _BLOCK)))
        choices = zip(*(column[part].tolist() for column in columns), strict=True)
        for video, choice in zip(videos[part].tolist(), choices, strict=True):
            block[video - start] = choice
        yield from block
