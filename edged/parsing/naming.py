"""The one number that stands for a season and an episode, and what the name of a file says of them."""

import re

SEASON = 1000  # S02E05 is episode 2005, so that one number orders a series and stays put when others are added
# That leaves no room for episode 1000. The *wide* form has, and lies above every number of the narrow form.
WIDE, WIDE_SEASON = 2**61, 10**9
NAMELESS_MANIFEST = re.compile(
    r"(?:master|index|playlist|manifest|main|stream|prog_index|video|out(?:put)?)\.\w+", re.I
)

_MARKER = re.compile(
    r"(?<![a-z0-9])(?:(?:s|season[ ._-]*)(\d{1,4})[ ._,-]*(?:e|ep|episode)[ ._-]*(\d{1,9})|(\d\d?)x(\d\d))(?!\d)",
    re.IGNORECASE,
)
_BEFORE_A_SIZE = re.compile(r"\b(?:an?|the|my|our|your|this|of|for|in|eine?[nmrs]?|un[aeo]?|uma?|een)[ ._-]+$", re.I)
_AFTER_A_SIZE = re.compile(r"""[x'"]|[ ._-]*(?:[cm]?m|ft|feet|foot|inch(?:es)?|px|met(?:er|re)s?|zoll)\b""", re.I)
_NEXT_WORD = re.compile(r"[ _]([^\W\d_])")


def episode_code(season: int, number: int) -> int:
    """As `Entry.episode` has it. Both are below WIDE_SEASON."""
    return season * SEASON + number if number < SEASON else WIDE + season * WIDE_SEASON + number


def season_and_number(code: int) -> tuple[int, int]:
    return divmod(code, SEASON) if code < WIDE else divmod(code - WIDE, WIDE_SEASON)


def widened(code: int) -> int:
    """Codes sort in the order of watching only if all are narrow, or all are wide."""
    season, number = season_and_number(code)
    return WIDE + min(season, WIDE_SEASON) * WIDE_SEASON + number


def split_episode(name: str) -> tuple[str, int | None]:
    """`Tide.Pools.S01E02.720p` gives ("Tide Pools", 1002), and a name with no such marker ("", None)."""
    for match in _MARKER.finditer(name):
        if match[1] or not is_size(name, *match.span()):
            season, number = (int(digits) for digits in match.groups() if digits)
            return as_words(name[: match.start()]).rstrip(" -:([,"), episode_code(season, number)
    return "", None


def is_size(name: str, start: int, end: int) -> bool:
    """Whether a `10x12` at this position is the size of something, or hexadecimal, and so no episode."""
    width, height = map(int, name[start:end].lower().split("x"))
    if not width or _BEFORE_A_SIZE.search(name, 0, start) or _AFTER_A_SIZE.match(name, end):
        return True
    word = _NEXT_WORD.match(name, end)
    if not word or height < 10:  # nobody pads a size with a zero
        return False
    return (word[1].islower() and not name.islower()) or (start == 0 and width >= 8)


def as_words(name: str) -> str:
    """A file name that uses dots or underscores for spaces, as people would write it."""
    return " ".join(re.split(r"[\s_]" if " " in name else r"[\s._]", name)).strip()
