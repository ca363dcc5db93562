"""The result of one check."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    grade: Literal["ok", "warn", "FAIL", "skip"]  # only FAIL keeps the edge from doing its job
    found: str
    fix: str = ""


def reason(error: Exception) -> str:
    return f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
