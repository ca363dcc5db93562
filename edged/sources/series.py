"""Series and channels where the catalog names none, read from titles, file names and folders.

The provider can read them there too, so cover that ignored them would send a binge out among unrelated decoys.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from urllib.parse import unquote

from edged.parsing.naming import NAMELESS_MANIFEST, SEASON, as_words, split_episode
from edged.sources.entry import Entry

FEWEST_EPISODES = 3  # two names that merely begin alike are no series
LONGEST_NAME = 300  # characters that are looked at

_SEASONS = "season|series|part|volume|vol|book|collection|staffel|teil|temporada|parte|saison|partie|stagione|seizoen"
_EPISODES = "episode|episodio|épisode|episódio|ep|chapter|folge|kapitel|capítulo|chapitre|aflevering|part|pt|teil"
_SEASON = re.compile(rf"(?<!\w)(?:{_SEASONS}|s)[ ._-]*(\d{{1,4}})(?!\w)", re.IGNORECASE)
_EPISODE = re.compile(rf"(?:(?<!\w)(?:{_EPISODES}|lecture|lesson|e)[ ._-]*|#)(\d{{1,3}})(?!\w)", re.IGNORECASE)
_SEPARATOR = re.compile(r": | [-\u2013\u2014|] ")
_LAST_NUMBER = re.compile(r"(.*[^\W\d_][)\]]?)[ ._-]+(\d{1,3})")
_FIRST_NUMBER = re.compile(r"(\d{1,3})(?:[ ._-]|$)")
_EXTENSION = re.compile(r"\.(?:mp[34d]|m4[av]|mkv|webm|mov|avi|og[gv]|opus|ts|m3u8)$", re.IGNORECASE)
# Most names have neither a number of their own nor a separator, and one search for that saves five.
_WORTH_READING = re.compile(
    r"(?<![^\W_])\d{1,4}(?![^\W_])|[elnrstx]\d{1,4}(?![^\W_])|[-:|\u2013\u2014] ", re.IGNORECASE
)
_PUNCTUATION = " -\u2013\u2014|:([,._"


class Grouping(NamedTuple):
    series: str = ""
    episode: int | None = None  # None where a series' order is unknown, as in "Show: Season 1: The Pilot"
    channel: str = ""
    certain: bool = False  # the series is stated, or the name says that the video is an episode


class _Guess(NamedTuple):
    series: str
    episode: int | None
    certain: bool  # the name says that it is an episode, so no other video need bear that out


class Grouper:
    """`count` every entry before asking for any `grouping`: a name is a series or a channel only if videos share it.

    Names are distinct only within a source.
    """

    def __init__(self) -> None:
        self._sharing: Counter[int] = Counter()  # by hash: the names of a large catalog would take megabytes

    def count(self, entry: Entry) -> None:
        folder, guesses = _read(entry)
        self._sharing[hash(entry.source)] += 1
        self._sharing[hash((entry.source, "/", folder))] += 1
        for guess in guesses:
            self._sharing[hash((entry.source, guess.series))] += 1

    def grouping(self, entry: Entry) -> Grouping:
        """What the entry states is kept, and the rest is inferred."""
        folder, guesses = _read(entry)
        channel = entry.channel or (folder if folder and self._is_shared(entry.source, "/", folder) else "")
        for series, episode, certain in guesses:
            if certain or self._is_shared(entry.source, series):
                return Grouping(series, episode if entry.episode is None else entry.episode, channel, certain)
        return Grouping(entry.series, entry.episode, channel, bool(entry.series))

    def _is_shared(self, source: str, *name: str) -> bool:
        """A name that most of a source has, such as "videos/" or "Film 12", says nothing of any one video."""
        return FEWEST_EPISODES <= self._sharing[hash((source, *name))] <= self._sharing[hash(source)] / 2


def groupings(entries: Iterable[Entry]) -> Iterator[tuple[Entry, Grouping]]:
    """Each entry with its series, episode and channel. `entries` is read twice."""
    grouper = Grouper()
    for entry in entries:
        grouper.count(entry)
    return ((entry, grouper.grouping(entry)) for entry in entries)


def _parts(path: str) -> list[str]:
    """The folders and the name of a file, or of a stream whose manifest has no name of its own."""
    path = path.partition("?")[0]
    parts = unquote(path.split("/", 3)[-1] if "://" in path else path)[-LONGEST_NAME:].split("/")
    return parts[:-1] if len(parts) > 1 and NAMELESS_MANIFEST.fullmatch(parts[-1]) else parts


def _path(entry: Entry) -> list[str]:
    """An id is a path where it has a slash and is no sentence, as "Show: Season 1: Either/Or" is.

    A site that gives channels and titles names its files by hashes, which say nothing.
    """
    if entry.channel and entry.title not in ("", entry.id):
        return [""]
    if "/" in entry.id and ": " not in entry.id.partition("/")[0]:
        return _parts(entry.id)
    return _parts(entry.url) if entry.url else [entry.id]


def _read(entry: Entry) -> tuple[str, list[_Guess]]:
    """Its nearest folder that is not a season's, and the series that its names suggest, the best first."""
    *folders, file = _path(entry)
    title, season = entry.title or entry.id, 0
    if folders and title == entry.id and "/" in title:
        title = ""
    while folders and ((match := _SEASON.fullmatch(folders[-1])) or folders[-1].lower() == "specials"):
        season = season or (int(match[1]) if match else 0)
        folders.pop()
    folder = "/".join(folders).strip("/")
    if entry.series:
        return folder, []
    guesses: dict[str, _Guess] = {}
    for name in (title[:LONGEST_NAME], "" if file == title else _EXTENSION.sub("", file[:LONGEST_NAME])):
        if _WORTH_READING.search(name):
            guess = _read_name(name if " " in name else as_words(name), season)
            if guess and (series := guess.series or folder):
                guesses.setdefault(series, guess._replace(series=series))
    return folder, sorted(guesses.values(), key=lambda guess: (not guess.certain, guess.episode is None))


def _read_name(name: str, season: int) -> _Guess | None:
    """The series is empty where the name is only a number, which leaves the series to the folder."""
    series, episode = split_episode(name)
    if episode is not None:
        return _Guess(series, episode, certain=True)
    in_season, numbered, separator = _SEASON.search(name), _EPISODE.search(name), _SEPARATOR.search(name)
    if in_season and numbered and in_season.start() == numbered.start():  # "Part 2" may be either
        later = _EPISODE.search(name, in_season.end())
        is_season = later or name[in_season.end() :].startswith(": ")
        in_season, numbered = (in_season, later) if is_season else (None, numbered)
    if marks := [mark.start() for mark in (in_season, numbered) if mark]:
        episode = (int(in_season[1]) if in_season else season) * SEASON + int(numbered[1]) if numbered else None
        certain = bool(in_season and (numbered or name[in_season.end() :].startswith(": ")))
        end = min(marks) if certain or not separator else min(*marks, separator.start())
        return _Guess(name[:end].strip(_PUNCTUATION), episode, certain)
    if first := _FIRST_NUMBER.match(name):
        return _Guess("", season * SEASON + int(first[1]), certain=False)
    head = name[: separator.start()] if separator else name
    only_a_number_follows = name[len(head) :].strip(_PUNCTUATION).isdecimal()
    if last := _LAST_NUMBER.fullmatch(name if only_a_number_follows else head):
        return _Guess(last[1], season * SEASON + int(last[2]), certain=False)
    return _Guess(head, None, certain=False) if separator else None
