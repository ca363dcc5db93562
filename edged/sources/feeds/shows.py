"""The show and the number of each item. A podcast's feed is one show, unless it says otherwise.

What is left without a series here is treated as any other video is, in `sources/series.py`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from msgspec.structs import replace

from edged.parsing.marks import Mark, Sign, find_mark, is_extra
from edged.parsing.naming import episode_code
from edged.sources.feeds.feed import Feed
from edged.sources.guesses import FEWEST_EPISODES, FEWEST_WITH_SEASONS
from edged.sources.records import ItemFacts, Record

Number = tuple[int | None, int]  # a season, if there is one, and an episode


@dataclass(eq=False)
class _Episode:
    record: Record
    facts: ItemFacts
    mark: Mark | None  # in its title
    stem: str  # what stands before the mark
    is_extra: bool  # a trailer or a bonus
    number: Number | None = None

    @classmethod
    def of(cls, record: Record, facts: ItemFacts) -> "_Episode":
        title = "" if record.entry.title == record.entry.id else record.entry.title
        mark = find_mark(title, anywhere=True)
        if mark and mark.sign is Sign.PART:  # "12: Rome, Part 2" is episode 12
            mark = find_mark(title[: mark.start], anywhere=True) or mark
        stem = re.sub(r"[\W_]+$", "", title[: mark.start]) if mark else ""
        says_extra = facts.is_extra or (facts.number is None and is_extra(title[: mark.end + 12] if mark else title))
        return cls(record, facts, mark, stem, says_extra)

    @property
    def sign(self) -> Sign:
        return self.mark.sign if self.mark and self.mark.number is not None and not self.is_extra else Sign.NONE

    @property
    def titled(self) -> Number:
        """The number in its title. Ask only if it has a `sign`."""
        assert self.mark and self.mark.number is not None
        return self.facts.season if self.mark.season is None else self.mark.season, self.mark.number

    @property
    def stated(self) -> Number | None:
        if self.facts.number is None:
            return None
        title_agrees = self.facts.season is None and self.sign and self.titled[1] == self.facts.number
        return self.titled if title_agrees else (self.facts.season, self.facts.number)


def arrange(records: Sequence[Record], feed: Feed, title: str) -> None:
    """Set the series and the episode of all records of one feed."""
    episodes = [_Episode.of(record, record.item) for record in records if record.item and not record.left_out]
    shows = _named_shows(episodes)
    elsewhere = {episode for siblings in shows.values() for episode in siblings}
    rest = [episode for episode in episodes if episode not in elsewhere]
    if not _is_one_show(feed, episodes, title):
        shows, rest = {}, [episode for episode in episodes if episode.stated]
    shows.setdefault(title, []).extend(rest)
    for episode in episodes:
        episode.record.entry = replace(episode.record.entry, series="", episode=None)
    for name, siblings in shows.items():
        _number(siblings, name)
        for episode in siblings:
            code = episode_code(episode.number[0] or 0, episode.number[1]) if episode.number else None
            episode.record.entry = replace(episode.record.entry, series=name, episode=code)


def _is_one_show(feed: Feed, episodes: Sequence[_Episode], title: str) -> bool:
    if len({episode.record.entry.channel for episode in episodes}) > 1:
        return False
    if feed.is_podcast is not None:
        return feed.is_podcast
    if any(episode.record.entry.views is not None for episode in episodes):  # a video site's latest uploads
        return False
    facts = [episode.facts for episode in episodes]
    if any(one.has_podcast_elements for one in facts):
        return True
    if len({one.publisher for one in facts} - {""}) > 1 and not all(one.is_sound for one in facts):
        return False
    if all(one.is_sound or (one.is_enclosed and feed.knows_podcasts) for one in facts):
        return True
    numbered = [one for one in episodes if one.sign and one.stem.casefold() in ("", title.casefold())]
    return len(numbered) >= max(FEWEST_EPISODES, len(episodes) / 2) and _is_a_run(one.titled for one in numbered)


def _named_shows(episodes: Sequence[_Episode]) -> dict[str, list[_Episode]]:
    """A feed has several shows if it gathers other feeds, or if its titles count under several names side by side."""
    by_source, by_stem = defaultdict(list), defaultdict(list)
    for episode in episodes:
        if episode.facts.taken_from:
            by_source[episode.facts.taken_from].append(episode)
        if episode.stem and episode.sign >= Sign.NUMBER:
            by_stem[episode.stem.casefold()].append(episode)
    if len(by_source) > 1:
        return dict(by_source)
    named = {}
    for siblings in by_stem.values():
        fewest = FEWEST_WITH_SEASONS if siblings[0].sign is Sign.SEASON else FEWEST_EPISODES
        if len({episode.titled for episode in siblings}) >= fewest:
            named[siblings[0].stem] = siblings
    # A show that was renamed goes on counting, or begins a new season.
    numbers = Counter(number for siblings in named.values() for number in {one.titled for one in siblings})
    return named if max(numbers.values(), default=0) > 1 else {}


def _number(episodes: Sequence[_Episode], show: str) -> None:
    """The feed's own numbers come first, then plain marks in titles, and then weaker ones that run through the show."""
    full = [episode for episode in episodes if not episode.is_extra]
    stated = {episode: number for episode in full if (number := episode.stated)}
    if not _seldom_repeat(stated.values()):  # some publishers give every item the number 1
        stated = {}
    forms: defaultdict[str | None, list[_Episode]] = defaultdict(list, {None: []})
    for episode in full:
        if episode.sign and episode not in stated:
            forms[None if episode.sign >= Sign.NUMBER else episode.stem.casefold()].append(episode)
    numbers, taken = stated, set(stated.values())
    for stem, siblings in forms.items():
        titled = {episode: episode.titled for episode in siblings if episode.titled not in taken}
        is_most = 2 * len(titled) >= len(full)
        if stem is None:
            holds = is_most or len(titled) + len(numbers) >= FEWEST_EPISODES
        else:
            is_the_shows = is_most or stem in ("", show.casefold())
            holds = is_the_shows and _is_a_run([*titled.values(), *taken])
        if holds and _seldom_repeat(titled.values()):
            numbers |= titled
            taken.update(titled.values())
    for episode in episodes:
        keeps_its_own = episode.is_extra and episode.stated not in taken
        episode.number = episode.stated if keeps_its_own else numbers.get(episode)
    _fill_seasons(full, taken)


def _fill_seasons(episodes: Sequence[_Episode], taken: Collection[Number]) -> None:
    """Beside episodes with a season, one without would count as a special. It joins the season of its time."""
    seasons = [season for season, _ in taken if season]
    if not seasons:
        return
    current = min(seasons)
    for episode in sorted(episodes, key=lambda episode: episode.record.entry.released or 0):
        if episode.number:
            season, number = episode.number
            current = season or current
            if season is None and (current, number) not in taken:
                episode.number = current, number


def _seldom_repeat(numbers: Collection[Number]) -> bool:
    return 3 * len(set(numbers)) >= 2 * len(numbers) or len(numbers) < FEWEST_EPISODES


def _is_a_run(numbers: Iterable[Number]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(sorted({number for _, number in numbers}))]
    return bool(steps) and 2 * steps.count(1) >= len(steps)
