"""The two kinds of part that a policy plugs into an edge."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from edged.core.ahead import AheadPlan
from edged.core.arrays import Floats, Ints, Saved
from edged.core.cache import Cache
from edged.core.counts import Forecast
from edged.core.ledger import Ledger
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model, Window
from edged.core.randomness import RandomGenerator


class Component(Saved, ABC):
    name: ClassVar[str]  # its state's prefix in a snapshot

    @abstractmethod
    def set_metadata(self, metadata: CatalogMetadata) -> None:
        """Take up the catalog, which may have more slots than before."""

    def prepare(self, model: Model) -> None:
        """Do the slow part of `adopt` ahead of it. Safe in another thread."""

    def adopt(self, model: Model) -> None:
        """Take up the public model, which has a row for every slot."""

    def set_forecast(self, forecast: Forecast | None) -> None:
        """Take up the provider's view counts. Comes after each `set_metadata` too."""


class Predictor(Component):
    """Says what each video is worth to this edge. `hours` is the edge's own time, which never runs backward."""

    admits_all: ClassVar[bool] = False  # the cache takes every fetched video, whatever its utility

    @abstractmethod
    def observe(self, video: int, hours: float, hit: bool) -> None: ...

    @abstractmethod
    def utility(self, videos: Ints, hours: float) -> Floats:
        """A new array, with the utility (the paper's lambda) of each of `videos`."""

    def with_history(self, window: Window, hours: float) -> Window:
        """The window that ends at `hours`, with what the learner needs to know of the views before it."""
        return window


@dataclass(frozen=True)
class Context:
    """What a chooser of decoys works with."""

    count: int
    cache: Cache
    ledger: Ledger
    rng: RandomGenerator
    ahead: AheadPlan


class Choice(NamedTuple):
    decoys: list[int]  # distinct
    charged: list[int]  # distinct


class Occasion(NamedTuple):
    """What a batch is drawn for."""

    real: int
    now: float  # Unix seconds
    hours: float  # the edge's own time
    avoid: Collection[int]


class Company(NamedTuple):
    """What an earlier batch asks of this one."""

    videos: list[int]  # these come along
    shows: list[int]  # and some episode of the show of each of these, which has run out or must jump


class Chooser(Component):
    """Picks the decoys of a miss, and says whose budgets pay for it."""

    @abstractmethod
    def choose(self, real: int, now: float, hours: float, avoid: Collection[int]) -> Choice:
        """Decoys that are listed, not cached, not `real` and not in `avoid`. `now` is in Unix seconds."""

    def remember(self, real: int, decoys: list[int]) -> None:
        """Take in a batch that `choose` made before a crash."""

    def ties(self) -> list[list[int]]:
        """Oldest first: for each set of groups that stand in for each other, a video of each."""
        return []

    def tie(self, videos: list[int]) -> None:
        """Make the groups of these videos stand in for each other, unless each has stand-ins already."""


class ShowChooser(Chooser):
    """A chooser that remembers its batches, so that it can draw the one after an episode's."""

    @abstractmethod
    def batch_of(self, video: int) -> list[int]:
        """The members of the batch that brought the video, or the video alone."""

    @abstractmethod
    def awaits(self, video: int, next_episodes: Collection[int]) -> bool:
        """Whether the video's last miss or early batch has yet to be continued with these next episodes."""

    @abstractmethod
    def choose_beside(self, occasion: Occasion, company: Company) -> Choice:
        """As `choose`, but the decoys begin with `company`, cached or not."""
