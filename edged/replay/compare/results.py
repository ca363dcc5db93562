"""The results of a comparison, which are also the format of its JSON file."""

from typing import Annotated, Literal

import msgspec

from edged.core.settings import Settings
from edged.errors import UserError
from edged.parsing.text import MIB, decode, too_large

FORMAT = "edged-compare"
VERSION = 1
MAX_BYTES = 16 * MIB

Share = Annotated[float, msgspec.Meta(ge=0, le=1)]
Sweep = Literal["cache", "prefetch", "budget", "window"]

SWEEP_TITLES: dict[Sweep, str] = {
    "cache": "Cache size (videos)",
    "prefetch": "Pre-fetches for each miss",
    "budget": "Budget for each video",
    "window": "Update interval (hours)",
}


class Attack(msgspec.Struct, frozen=True):
    """How often the audit's best attacker picked the real video out of a batch."""

    rate: Share
    low: Share  # the 95% confidence interval
    high: Share
    chance: Share
    attacker: str
    views_named: Share | None = None  # of all views, hits included
    assessment: str | None = None  # as in `edged audit --json`
    channels_named: Share | None = None  # of those that the households follow


class Figures(msgspec.Struct, frozen=True):
    """One replay, measured after its warm-up. None is a figure that was not measured or does not apply."""

    hit_ratio: Share
    decoys_per_miss: float
    jaccard: Share
    budget_left: Share | None = None  # the mean over videos and edges
    budget_cdf: list[Share] | None = None  # the share of videos with at most 0%, 2%, ... 100% left
    attack: Attack | None = None
    ncf_hit_rate: Share | None = None
    ncf_fall: float | None = None  # Comparison.ncf_unprotected less ncf_hit_rate
    fetches_per_request: float | None = None  # the cost in traffic, where no cache at all is 1
    bytes_per_byte: float | None = None  # the same in bytes, if the catalog has sizes


class Point(msgspec.Struct, frozen=True):
    """The base settings with one of them changed."""

    sweep: Sweep
    value: float
    policy: str
    figures: Figures


class Base(msgspec.Struct, frozen=True):
    cache: int  # videos
    prefetch: int
    budget: float
    window: float | None = None  # hours; None is each policy's own
    fetch_ahead: str = Settings.fetch_ahead


class AudienceFacts(msgspec.Struct, frozen=True):
    requests: int
    counts_every: float | None  # seconds


class TraceFacts(msgspec.Struct, frozen=True):
    files: list[str]
    requests: int
    scored: int
    videos: int
    users: int
    edges: int


class Comparison(msgspec.Struct, frozen=True, kw_only=True):
    format: str = FORMAT
    version: int = VERSION
    trace: TraceFacts
    seed: int
    base: Base
    ncf_unprotected: Share | None  # the recommender's hit rate when it knows each viewer's own history
    policies: dict[str, Figures]  # at the base settings
    points: list[Point]
    audience: AudienceFacts | None = None
    alone: bool = False
    notes: list[str] = []  # why a figure may mislead
    lacked: list[str] = []  # what the audit's attackers did not have

    def sweeps(self) -> list[Sweep]:
        return [sweep for sweep in SWEEP_TITLES if any(point.sweep == sweep for point in self.points)]

    def series(self, sweep: Sweep) -> dict[str, dict[float, Figures]]:
        """Each policy's figures along a sweep."""
        series: dict[str, dict[float, Figures]] = {}
        for point in self.points:
            if point.sweep == sweep:
                series.setdefault(point.policy, {})[point.value] = point.figures
        return series


class _Stamp(msgspec.Struct):
    format: str
    version: int


def dump_comparison(comparison: Comparison) -> bytes:
    return msgspec.json.encode(comparison) + b"\n"


def parse_comparison(data: bytes, name: str) -> Comparison:
    if len(data) > MAX_BYTES:
        raise too_large(name, MAX_BYTES)
    text = decode(data, name)
    try:
        stamp = msgspec.json.decode(text, type=_Stamp)
        if stamp.format != FORMAT:
            raise UserError(f"{name}: not a file that edged compare wrote")
        if stamp.version > VERSION:
            raise UserError(f"{name}: has format version {stamp.version}, and this edged reads {VERSION}: upgrade it")
        return msgspec.json.decode(text, type=Comparison)
    except (msgspec.DecodeError, RecursionError) as error:
        raise UserError(f"{name}: not a file that edged compare wrote ({error})") from None
