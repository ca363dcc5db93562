"""What the name of a file says about its title, series and episode."""

import re

SEASON = 1000  # S02E05 is episode 2005, so that one number orders a series and stays put when others are added
NAMELESS_MANIFEST = re.compile(
    r"(?:master|index|playlist|manifest|main|stream|prog_index|video|out(?:put)?)\.\w+", re.I
)

_MARKER = re.compile(
    r"(?<![a-z0-9])(?:(?:s|season[ ._-]*)(\d{1,4})[ ._,-]*(?:e|ep|episode)[ ._-]*(\d{1,3})|(\d\d?)x(\d\d))(?!\d)",
    re.IGNORECASE,
)


def split_episode(name: str) -> tuple[str, int | None]:
    """`Tide.Pools.S01E02.720p` gives ("Tide Pools", 1002), and a name with no such marker ("", None)."""
    match = _MARKER.search(name)
    if not match:
        return "", None
    season, episode = (int(number) for number in match.groups() if number)
    return as_words(name[: match.start()]).rstrip(" -:([,"), season * SEASON + episode


def as_words(name: str) -> str:
    """A file name that uses dots or underscores for spaces, as people would write it."""
    return " ".join(re.split(r"[\s_]" if " " in name else r"[\s._]", name)).strip()
