"""Finding videos by the words in their names."""

import re
import unicodedata

import numpy as np
from numpy.typing import NDArray

from edged.slices import in_slices

MAX_WORDS = 12
_BLOCK_LINES = 500
_ACCENTS = re.compile("[\u0300-\u036f]+")
_DIGITS = re.compile(r"[0-9]+")


def folded(text: str) -> str:
    """Without case and accents, so that `cafe` finds `Café`, and `STRASSE` finds `Straße`."""
    return text.lower() if text.isascii() else _ACCENTS.sub("", unicodedata.normalize("NFKD", text)).casefold()


def natural_key(text: str) -> bytes:
    """Sorts `Part 2` before `Part 10`: each number is led by its length."""
    return _DIGITS.sub(_with_length, folded(text)).encode(errors="replace")


def _with_length(digits: re.Match[str]) -> str:
    number = digits[0].lstrip("0")
    return f"{min(len(number), 9)}{number}"


class SearchText:
    """A line for each thing that can be found. Lines are joined into blocks, since an object each would double it."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._open: list[bytes] = []

    def add(self, name: str, more: str = "") -> None:
        line = " ".join(folded(name).split()) + "\t" + " ".join(folded(more).split())
        self._open.append(line.encode(errors="replace"))
        if len(self._open) == _BLOCK_LINES:
            self._blocks.append(b"\n".join(self._open))
            self._open.clear()

    async def scores(self, query: str) -> NDArray[np.int8]:
        """For each line: 0 unless it has every word, 3 if the query is its name, 2 if that holds it, or else 1."""
        words = [word.encode(errors="replace") for word in folded(query).split()]
        phrase, words = b" ".join(words), sorted(set(words), key=len, reverse=True)[:MAX_WORDS]
        scores = np.zeros(len(self._blocks) * _BLOCK_LINES + len(self._open), np.int8)
        async for number, block in in_slices(enumerate([*self._blocks, b"\n".join(self._open)])):
            if not block or not all(word in block for word in words):
                continue
            lines = list(enumerate(block.split(b"\n"), number * _BLOCK_LINES))
            for word in words:
                lines = [each for each in lines if word in each[1]]
            names = [line.partition(b"\t")[0] for _, line in lines]
            scores[[place for place, _ in lines]] = [1 + (phrase in name) + (phrase == name) for name in names]
        return scores
