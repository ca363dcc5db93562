"""Series and channels where the catalog names none, read from titles, file names and folders.

The provider can read them there too, so cover that ignored them would send a binge out among unrelated decoys.
Each video's names give a few *guesses*, and a guess holds only if other videos of its channel bear it out.
"""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from edged.parsing import mark_words
from edged.parsing.marks import Mark, Sign, find_mark
from edged.parsing.naming import NAMELESS_MANIFEST, WIDE, as_words, episode_code, widened
from edged.sources.entry import Entry
from edged.sources.guesses import FEWEST_EPISODES, UNNUMBERED, Guess, GuessTable

LONGEST_NAME = 300  # characters that are looked at

_SEASON_WORDS = "|".join(sorted(mark_words.SEASONS | mark_words.VOLUMES))
_SEASON_FOLDER = re.compile(rf"(?:{_SEASON_WORDS}|s)[ ._-]*(\d{{1,4}})|specials", re.IGNORECASE)
_SEPARATOR = re.compile(r": | [-\u2013\u2014|] ")
_PHRASE_END = re.compile(r": | [-\u2013\u2014/\u2022\u00b7~]+ |[|()\[\]\uff5c\uff1a\uff08\uff09\u3008-\u3011]|\. ")
_ONLY_SEASON = re.compile(r": (?:limited series|mini-?s[eé]rie[s]?)$", re.IGNORECASE)
_EXTENSION = re.compile(r"\.(?:mp[34d]|m4[av]|mkv|webm|mov|avi|og[gv]|opus|ts|m3u8)$", re.IGNORECASE)
_SAYS_NOTHING = re.compile(r"[0-9a-f]{8}[0-9a-f-]{8}|[a-df-z]?\d{5,}$|[a-df-z]\d+$|[a-z]*$")  # a hash, a serial number
_PUNCTUATION = " -\u2013\u2014|:,._/~\u2022\u00b7\u3000\uff5c\uff1a"
_OPENING, _CLOSING = "([\uff08\u3010\u300c\u300e\u300a", ")]\uff09\u3011\u300d\u300f\u300b"
_ENCLOSED = re.compile(rf"[{re.escape(_OPENING)}]([^{re.escape(_CLOSING)}]+).")
# What cameras and scripts call any video.
_NAMELESS = frozenset({"video", "vid", "clip", "film", "movie", "track", "img", "dsc", "mvi", "file", "untitled"})


class Grouping(NamedTuple):
    series: str = ""
    episode: int | None = None  # None where a series' order is unknown, as in "Show: Season 1: The Pilot"
    channel: str = ""
    certain: bool = False  # the series is stated, or the name says that the video is an episode


def groupings(entries: Iterable[Entry]) -> Iterator[tuple[Entry, Grouping]]:
    """Each entry with its series, episode and channel. What it states is kept. `entries` is read twice.

    Within a series the episodes' codes sort in the order of watching. Names are distinct only within a source.
    """
    table, folders, long_series = GuessTable(), array("q"), set[tuple[str, str]]()
    for entry in entries:
        folder, guesses = _read(entry)
        table.add(entry.source, entry.channel, guesses)
        folders.append(hash((entry.source, folder)) if folder and not entry.channel else 0)
        if entry.episode is not None and entry.episode >= WIDE:
            long_series.add((entry.source, entry.series))
    shared_folders = _shared(folders, table)
    series_names, folder_names = dict[int, str](), dict[int, str]()
    for entry, folder_key, choice in zip(entries, shared_folders, table.choices(), strict=True):
        channel = entry.channel
        if folder_key:
            channel = folder_names.get(folder_key) or folder_names.setdefault(folder_key, _read(entry)[0])
        if choice is None:
            episode = entry.episode
            if long_series and episode is not None and (entry.source, entry.series) in long_series:
                episode = widened(episode)
            yield entry, Grouping(entry.series, episode, channel, bool(entry.series))
            continue
        key, rank, code, sign, is_long, has_namesake = choice
        if (series := series_names.get(key)) is None:
            series = _read(entry)[1][rank][0]
            if has_namesake and entry.channel not in ("", series):
                series += f" ({entry.channel})"
            series_names[key] = series
        episode = entry.episode if entry.episode is not None or code == UNNUMBERED else code
        if episode is not None and (is_long or (entry.source, "") in long_series):
            episode = widened(episode)
        yield entry, Grouping(series, episode, channel, sign == Sign.SEASON)


def _shared(folders: "array[int]", table: GuessTable) -> "array[int]":
    """With 0 for each that is no channel. One that holds most of its source, such as "videos/", says nothing."""
    keys = np.frombuffer(folders, np.int64)
    if keys.any():
        distinct, first, sizes = np.unique(keys, return_index=True, return_counts=True)
        is_channel = (sizes >= FEWEST_EPISODES) & (2 * sizes <= table.source_sizes(first))
        keys[~is_channel[distinct.searchsorted(keys)]] = 0
    return folders


def _parts(path: str) -> list[str]:
    """The folders and the name of a file, or of a stream whose manifest has no name of its own."""
    path = path.partition("?")[0]
    parts = unquote(path.split("/", 3)[-1] if "://" in path else path)[-LONGEST_NAME:].split("/")
    return parts[:-1] if len(parts) > 1 and NAMELESS_MANIFEST.fullmatch(parts[-1]) else parts


def _read(entry: Entry) -> tuple[str, list[Guess]]:
    """Its nearest folder that is not a season's, and the series that its names suggest, the best first."""
    title = entry.title or entry.id
    if entry.channel and title != entry.id:  # such a site names its files by hashes, which say nothing
        return "", [] if entry.series else _guesses(title, entry.channel)
    # An id is a path where it has a slash and is no sentence, as "Show: Season 1: Either/Or" is.
    is_path = "/" in entry.id and ": " not in entry.id.partition("/")[0]
    if not (is_path or entry.url):
        folder, file, season = "", entry.id, 0
    else:
        *folders, file = _parts(entry.id if is_path else entry.url)
        if folders and title == entry.id and "/" in title:
            title = ""
        season = 0
        while folders and (match := _SEASON_FOLDER.fullmatch(folders[-1])):
            season = season or int(match[1] or 0)
            folders.pop()
        folder = "/".join(folders).strip("/")
    if entry.series:
        return folder, []
    home, in_folder = folder or entry.channel, bool(folder)
    guesses = _guesses(title, home, season, in_folder) if title else []
    if file != title and (more := _guesses(_EXTENSION.sub("", file), home, season, in_folder)):
        guesses = sorted(guesses + more, key=_weakness) if guesses else more
    return folder, guesses


def _weakness(guess: Guess) -> tuple[bool, bool]:
    _, code, sign, _ = guess
    return sign != Sign.SEASON, code == UNNUMBERED


def _guesses(name: str, home: str, season: int = 0, in_folder: bool = False) -> list[Guess]:
    """`home` is the folder or the channel, which names a series whose titles do not."""
    name = unicodedata.normalize("NFC", name[:LONGEST_NAME])  # a Mac writes the accent of Épisode apart
    if " " not in name:
        if _SAYS_NOTHING.match(name):
            return []
        if "." in name or "_" in name:
            name = as_words(name)
    mark = find_mark(name, anywhere=in_folder and name.partition(" ")[0].isdecimal())
    guesses = _marked(name, mark, home, season) if mark else []
    if not (mark and mark.sign is Sign.SEASON) and (separator := _SEPARATOR.search(name)):
        guesses.append((name[: separator.start()], UNNUMBERED, Sign.NONE, True))
    return guesses


def _marked(name: str, mark: Mark, home: str, folder_season: int) -> list[Guess]:
    """All that stands before the mark names the series. Failing that, a phrase of the title does, or its home."""
    sign, start, end, number, season = mark
    code = UNNUMBERED if number is None else episode_code(folder_season if season is None else season, number)
    before = name[:start].rstrip(_PUNCTUATION + _OPENING).lstrip()
    if before and before[-1] in _CLOSING and (enclosed := _ENCLOSED.fullmatch(before)):
        before = enclosed[1]
    if ": " in before:
        before = _ONLY_SEASON.sub("", before)
    if sign <= Sign.NUMBER and before.lower() in _NAMELESS:
        return []
    guesses: list[Guess] = [(before, code, sign, True)] if before else []
    if before and code == UNNUMBERED:
        return guesses
    names = []
    if before and len(phrases := _PHRASE_END.split(before.rstrip(_CLOSING))) > 1:
        names += [phrases[-1], phrases[0] or phrases[1]]
    # After "Show S01E02" comes the episode's own title.
    may_come_after = "|" in name if before and sign is Sign.SEASON else sign > Sign.BARE
    if may_come_after and end < len(name):
        phrases = _PHRASE_END.split(name[end:].rstrip(_CLOSING))
        if len(phrases) > 1:
            names += [phrases[-1], phrases[0] or phrases[1]]
        elif not before:
            names += phrases
    for phrase in names:
        if other := phrase.strip(_PUNCTUATION):
            guesses.append((other, code, sign, False))
    if home and (not before or sign >= Sign.NUMBER):
        guesses.append((home, code, sign, not before and sign is Sign.SEASON))
    return guesses
