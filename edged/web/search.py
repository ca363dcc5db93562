"""Finding and ordering things by their names."""

import asyncio
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edged.slices import in_slices

MAX_WORDS = 12  # of a query; the longest count
_BLOCK_LINES = 500
_KEY_BYTES = 64  # of a name decide its order
_ACCENTS = re.compile("[\u0300-\u036f]+")
_DIGITS = re.compile(r"[0-9]+")


def folded(text: str) -> str:
    """Without case and accents, so that `cafe` finds `Café`, and `STRASSE` finds `Straße`."""
    return text.lower() if text.isascii() else _ACCENTS.sub("", unicodedata.normalize("NFKD", text)).casefold()


async def order_of_names(names: Iterable[str]) -> NDArray[np.int32]:
    """The positions of `names` from A to Z. Each number is led by its length, so `Part 2` comes before `Part 10`."""
    keys = bytearray()
    async for name in in_slices(names):
        key = _DIGITS.sub(_with_length, folded(name[:_KEY_BYTES])).encode(errors="replace")
        keys += key[:_KEY_BYTES].ljust(_KEY_BYTES, b"\0")
    # numpy sorts without the interpreter's lock.
    return (await asyncio.to_thread(np.argsort, np.frombuffer(keys, f"S{_KEY_BYTES}"), kind="stable")).astype(np.int32)


def _with_length(digits: re.Match[str]) -> str:
    number = digits[0].lstrip("0")
    return f"{min(len(number), 9)}{number}"


class SearchText:
    """A line for each thing that can be found. Lines are joined into blocks, since an object each would double it."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._open: list[bytes] = []

    def add(self, name: str, more: str = "") -> None:
        self._open.append(folded(f"{name}\t{more}").replace("\n", " ").encode(errors="replace"))
        if len(self._open) == _BLOCK_LINES:
            self._blocks.append(b"\n".join(self._open))
            self._open.clear()

    async def scores(self, query: str) -> NDArray[np.int8]:
        """For each line: 0 unless it has every word, 3 if the query is its name, 2 if that holds it, or else 1."""
        words = [word.encode(errors="replace") for word in folded(query).split()]
        phrase, words = b" ".join(words), sorted(dict.fromkeys(words), key=len, reverse=True)[:MAX_WORDS]
        scores = np.zeros(len(self._blocks) * _BLOCK_LINES + len(self._open), np.int8)
        async for number, block in in_slices(enumerate([*self._blocks, b"\n".join(self._open)])):
            if not block or not all(word in block for word in words):
                continue
            lines = list(enumerate(block.split(b"\n"), number * _BLOCK_LINES))
            for word in words:
                lines = [each for each in lines if word in each[1]]
            names = [line.partition(b"\t")[0] for _, line in lines]
            scores[[line for line, _ in lines]] = [1 + (phrase in name) + (phrase == name) for name in names]
        return scores
