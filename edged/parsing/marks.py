"""Finds the mark that numbers an episode, such as `S02E05`, `Folge 5`, `第5話` or `(2/3)`, anywhere in a title.

It runs on every title at each start. So it looks for numbers, and then looks up the words beside them.
"""

# ruff: noqa: RUF001 (the letters of other scripts are meant)

import re
import string
from bisect import insort
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from edged.parsing import mark_words as words
from edged.parsing.naming import is_size

MAX_DIGITS = 5


class Sign(IntEnum):
    """How plainly a name says that it is an episode, the weakest first."""

    NONE = 0  # it has no number, and at most begins as other names do
    BARE = 1  # Tide Pools 5
    PART = 2  # Part 5, (5/8)
    NUMBER = 3  # #5
    CROSS = 4  # 2x05
    EPISODE = 5  # Episode 5
    SEASON = 6  # S02E05, and "Season 2: Crabs" too


class Mark(NamedTuple):
    sign: Sign
    start: int
    end: int
    number: int | None
    season: int | None = None


class _Role(Enum):
    SEASON = auto()
    INITIAL = auto()  # S2, or the T2 of "temporada", which is a season only if an episode comes right after
    VOLUME = auto()  # a part, or a season if another mark comes after it
    PART = auto()
    NUMBER = auto()
    EPISODE = auto()
    E = auto()


class _Season(NamedTuple):
    """A mark that may number a season."""

    role: _Role
    start: int
    end: int
    number: int

    def leads_to(self, mark: Mark, text: str) -> bool:
        """Whether a later mark numbers an episode of this season."""
        if mark.season is not None:
            return False
        between = text[self.end : mark.start]
        if self.role is _Role.VOLUME:  # but "Rome, Part 1 (Ep. 7)" is the seventh of its show
            return mark.sign > Sign.BARE and (between.startswith(": ") or not between.strip(" ,._"))
        adjoins = not between.strip(_PUNCTUATION)
        return adjoins or (self.role is _Role.SEASON and mark.sign > Sign.BARE)


_ROLES = {
    word: role
    for role, group in (
        (_Role.PART, {*words.PARTS, *words.PART_COUNTERS}),
        (_Role.VOLUME, {*words.VOLUMES, "期", "部"}),
        (_Role.SEASON, {*words.SEASONS, *words.SEASON_COUNTERS}),
        (_Role.EPISODE, {*words.EPISODES, *words.EPISODE_COUNTERS}),
        (_Role.NUMBER, words.NUMBER_SIGNS),
        (_Role.INITIAL, "st"),
        (_Role.E, "e"),
    )
    for word in group
}
_COUNTERS = words.SEASON_COUNTERS + words.EPISODE_COUNTERS + words.PART_COUNTERS
_ALPHABETS = string.ascii_lowercase + "'’ßàâãçêëîïñôõùûабфшщъюё"
_LETTERS = _ALPHABETS + "".join(sorted({*"".join(_ROLES)} - {*_ALPHABETS, *_COUNTERS, *"#＃♯№"}))
_GAP = " ._-"
_WIDE_GAP = _GAP + ":–—(["  # after a word that can only mean an episode
_EPISODES = tuple(words.EPISODES)
_PUNCTUATION = " ._-,:;/|·–—()[]"

_USUAL = re.compile(r"s(?<![a-z0-9]s)(\d{1,4})e(\d{1,5})(?!\d)")
_INITIALS = re.compile(r"(?<![a-z0-9])(?:s(\d\d?)[ /]?f|t(\d\d?)[ /]?c|[st](\d\d?)xe)(\d{1,4})(?![^\W_]|\.\d\b)")
_DIGITS = re.compile(r"\d+")
_THOUSANDS = re.compile(r"[1-9][.,]\d{3}(?!\w)")
_CIRCLED = re.compile(f"[{words.CIRCLED}]")
_SPELLED = re.compile(rf" ({'|'.join(words.SPELLED)})(?=$|[:,.)\]]| [-–—|(:]| ep)")
_HAN = re.compile(f"第([零{words.HAN_DIGITS}{''.join(words.HAN_POWERS)}]{{1,7}})(?=[{_COUNTERS}])")
_WORD_AFTER = re.compile(rf" ?([{_COUNTERS}])|({words.ORDINAL_ENDINGS})? ?([^\W\d_]{{3,}})")
_OWN_NUMBER = re.compile(rf"[ .]*\d{{1,3}}(?!\d|\.|\S* ?(?:{'|'.join(sorted(words.AFTER_NUMBER))}))")
_CROSS = re.compile(r"x(\d\d)(?![^\W_])")
_TOTAL = re.compile(rf"(?: ?[/／] ?| (?:{words.TOTALS}) )(\d{{1,3}})(?=$|[)\]）】:]|[.,]? [-–—|(\[:]|\. |( \w))")
_ENDS_A_PHRASE = re.compile(r"(?:v\d)?(?:$|[)\]）】：｜]|[:.](?!\d)| +[-–—|:(\[]|_)")
_DATE_OR_DECIMAL = re.compile(r"[.,:/-]\d|(?:st|nd|rd|th|\.)?,? (?:de )?(?:[^\W\d]+\.?,? (?:de )?)?(?:19|20)\d\d\b|年")
_EXTRA = re.compile(rf"(?<![a-z])(?:{words.EXTRAS})(?![a-z])", re.IGNORECASE)


def is_extra(title: str) -> bool:
    """Whether it calls itself a trailer or a bonus, whose number would be another video's."""
    return bool(_EXTRA.search(title))


def find_mark(name: str, *, anywhere: bool = False) -> Mark | None:
    """The plainest. A bare number counts where it ends a phrase, or with `anywhere` also in `TP012 Crabs`."""
    text = name.lower()
    if not text.isascii():  # no letter may change its position, and the lower case of İ is longer
        name = name.replace("İ", "I").replace("×", "x")
        text = name.lower()
    if usual := _USUAL.search(text):  # by far the commonest, and quick to find
        return Mark(Sign.SEASON, usual.start(), usual.end(), int(usual[2]), int(usual[1]))
    numbers = _numbers(text)
    if len(numbers) > 1 and (initials := _INITIALS.search(text)):  # S2 F5 for Folge, T2 C5 for capítulo, S02xE05
        season, number = (int(digits) for digits in initials.groups() if digits)
        return Mark(Sign.SEASON, initials.start(), initials.end(), number, season)
    return _plainest(name, text, numbers, anywhere) if numbers else None


def _plainest(name: str, text: str, numbers: list[tuple[int, int, int]], anywhere: bool) -> Mark | None:
    best: Mark | None = None
    season: _Season | None = None
    taken = 0  # all before this belongs to earlier marks
    for start, end, number in numbers:
        if start < taken:
            continue
        role, first, last = _role(text, start, end, taken)
        if role is _Role.SEASON or role is _Role.INITIAL:
            if season is None or season.role is not _Role.SEASON:
                season = _Season(role, first, last, number)
            taken = last
            continue
        mark: Mark | None
        if role in (_Role.EPISODE, _Role.NUMBER) and (grouped := _THOUSANDS.match(text, start)):
            number, last = 1000 * number + int(grouped[0][2:]), grouped.end()
        if role:
            mark = Mark(_sign(role, text[start]), first, last, number)
        elif not (mark := _unworded(name, text, start, end, number, anywhere)):
            continue
        taken = mark.end
        is_outdone = best and best.sign > max(mark.sign, Sign.PART)
        if season and not is_outdone and season.leads_to(mark, text):
            return Mark(Sign.SEASON, season.start, mark.end, mark.number, season.number)
        if role is _Role.VOLUME and not (season or best):
            season = _Season(role, first, last, number)
        if best is None or mark.sign > best.sign:
            best = mark
    return _with_season(text, best, season) if season else best


def _sign(role: _Role, first_digit: str) -> Sign:
    if role is _Role.E:  # E05 is an episode, and E46 may be a car
        return Sign.EPISODE if first_digit == "0" else Sign.NUMBER
    return Sign.EPISODE if role is _Role.EPISODE else Sign.NUMBER if role is _Role.NUMBER else Sign.PART


def _with_season(text: str, best: Mark | None, season: _Season) -> Mark | None:
    """For a season with no episode after it."""
    if season.role is _Role.SEASON and best and best.sign > Sign.BARE:
        return Mark(Sign.SEASON, best.start, season.end, best.number, season.number)
    has_title = text.startswith(": ", season.end) and text[season.start].isascii()
    is_named = season.role is _Role.SEASON or text.endswith(": ", 0, season.start)
    if has_title and is_named:
        return Mark(Sign.SEASON, season.start, season.end, None, season.number)
    if best and season.role is not _Role.SEASON:
        return best
    return Mark(Sign.NONE, season.start, season.end, None, season.number)


def _numbers(text: str) -> list[tuple[int, int, int]]:
    """Where each starts and ends, and its value. One that is spelled out counts only after a word that asks for it."""
    found = [(*match.span(), int(match[0])) for match in _DIGITS.finditer(text) if len(match[0]) <= MAX_DIGITS]
    if " " in text and _SPELLED.search(text):
        for match in _SPELLED.finditer(text):
            word, _ = _word_before(text, match.start(1), 0)
            if len(word) > 1 and word in _ROLES:
                insort(found, (*match.span(1), words.SPELLED[match[1]]))
    if not text.isascii():
        for match in _CIRCLED.finditer(text):
            insort(found, (*match.span(), words.CIRCLED.index(match[0]) + 1))
    if "第" in text:
        for match in _HAN.finditer(text):
            insort(found, (*match.span(1), _han_number(match[1])))
    return found


def _han_number(written: str) -> int:
    total = digits = 0
    for character in written:
        if power := words.HAN_POWERS.get(character):
            total, digits = total + (digits or 1) * power, 0
        else:
            digits = 10 * digits + max(words.HAN_DIGITS.find(character), 0)
    return total + digits


def _word_before(text: str, start: int, taken: int) -> tuple[str, int]:
    """With its position. What lies before `taken` belongs to another number."""
    before = text[taken:start].rstrip(_GAP)
    if len(bare := before.rstrip(_WIDE_GAP)) < len(before) and bare.endswith(_EPISODES):
        before = bare
    length = len(before.rstrip(_LETTERS))
    if length == len(before):
        length = max(length - 1, 0)  # a sign, such as #
    return before[length:], taken + length


def _role(text: str, start: int, end: int, taken: int) -> tuple[_Role | None, int, int]:
    """What the word beside a number makes of it, and where the two start and end."""
    word, first = _word_before(text, start, taken)
    if word in words.NUMBER_WORDS and (outer := _word_before(text, first, taken))[0] in words.EPISODES:
        word, first = outer
    role = _ROLES.get(word)
    if word in words.ALSO_ARTICLES and not (_ENDS_A_PHRASE.match(text, end) or _TOTAL.match(text, end)):
        role = None
    if role is None or word in _COUNTERS:
        return _role_after(text, start, end) if end < len(text) else (None, start, end)
    if role is _Role.NUMBER:  # "Episode #5"
        if word == "no" and text[first + 2] != ".":
            return _role_after(text, start, end)
        first -= 2 * text.endswith("n.", 0, first)  # n.º
        outer_word, outer_first = _word_before(text, first, taken)
        if len(outer_word) > 1 and outer_word in _ROLES:
            role, first = _ROLES[outer_word], outer_first
    elif role in (_Role.E, _Role.INITIAL):
        is_after_a_number = taken > 0 and not text[taken:first].strip(_PUNCTUATION)
        if not is_after_a_number and (text[first + 1] == " " or text[first - 1 : first].isdigit()):
            return _role_after(text, start, end)
    next_letter = text[end : end + 1]
    if "a" <= next_letter <= "z" and next_letter not in ("e", "v") and role is not _Role.EPISODE:
        return None, start, end
    return role, first, end


def _role_after(text: str, start: int, end: int) -> tuple[_Role | None, int, int]:
    after = _WORD_AFTER.match(text, end)
    role = _ROLES.get(after[1] or after[3]) if after else None
    if after and role:
        if after[1]:
            before = text[:start].rstrip()
            has_prefix = bool(before) and before[-1] in words.ORDINAL_PREFIXES
            is_an_amount = text.endswith(("全", "共", "총 "), 0, start) or (after[1] == words.TIMES and not has_prefix)
            if not is_an_amount and (has_prefix or not "a" <= text[after.end() : after.end() + 1] <= "z"):
                return role, len(before) - 1 if has_prefix else start, after.end()
        elif (after[2] or after[3] in words.AFTER_NUMBER) and not _OWN_NUMBER.match(text, after.end()):
            return role, start, after.end()
    return None, start, end


def _unworded(name: str, text: str, start: int, end: int, number: int, anywhere: bool) -> Mark | None:
    """The marks that have no word: `2x05`, `(2/3)`, and a number alone."""
    if number >= 10_000 or 1900 <= number < 2100:  # a serial number, or a year
        return None
    if text[start] in words.CIRCLED:
        return Mark(Sign.PART, start, end, number)
    previous = text[start - 1] if start else " "
    stands_apart = not previous.isalnum() or previous > "\u2e7f"  # scripts without spaces start there
    if not (stands_apart or anywhere) or (start > 1 and previous in ".,:/-" and text[start - 2].isdigit()):
        return None
    if end < len(text):
        if end - start <= 2 and (cross := _CROSS.match(text, end)):
            is_episode = stands_apart and not is_size(name, start, cross.end())
            return Mark(Sign.CROSS, start, cross.end(), int(cross[1]), number) if is_episode else None
        if (total := _TOTAL.match(text, end)) and number <= int(total[1]):
            is_an_amount = total[2] and not name[total.end() + 1].isupper()  # 1/2 cup
            return None if is_an_amount else Mark(Sign.PART, start, total.end(), number)
        is_padded = text[start] == "0" and text[end] == " "
        if not (anywhere or is_padded or _ENDS_A_PHRASE.match(text, end)) or _DATE_OR_DECIMAL.match(text, end):
            return None
    if _word_before(text, start, 0)[0] in words.UNCOUNTED:
        return None
    return Mark(Sign.BARE, start, end, number)
