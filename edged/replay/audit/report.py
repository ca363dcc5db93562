"""The result of an audit, and what may be concluded from it."""

import math
from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Any, Literal

Assessment = Literal["exposed", "leaking", "unknown", "near_chance"]

NEAR = 0.05  # above chance, for the rate; the top of its interval may be twice as far
FEWEST_TO_REASSURE = 600  # batches; on a few hundred, the classifier finds much less than it could


@dataclass(frozen=True)
class Score:
    attacker: str
    rate: float  # the share of batches in which it names the real video
    low: float  # the 95% Wilson interval
    high: float
    trials: int  # a key of the JSON: how many independent samples the batches are worth


@dataclass(frozen=True)
class NamedChannels:
    followed: int  # by all edges together
    named: float  # the share of them
    chance: float  # the same for a blind choice among the channels that an edge fetched often enough


@dataclass(frozen=True)
class Report:
    batches: int  # scored
    chance: float
    scores: tuple[Score, ...]  # the best first
    views: int  # hits included
    views_named: float  # the share of them that the best attacker names
    channels: NamedChannels | None
    informed: bool  # the attackers knew how popular each video was, and when
    lacked: tuple[str, ...]  # what a real provider has, and these attackers had not

    @property
    def best(self) -> Score:
        return self.scores[0]

    @property
    def assessment(self) -> Assessment:
        """A weak attacker or a few batches can prove a leak, but not that there is none."""
        best = self.best
        # The best of many attackers is lucky, so its lead must hold at a confidence that allows for them all.
        surely = wilson(best.rate, best.trials, NormalDist().inv_cdf(1 - 0.025 / len(self.scores)))[0]
        if self.chance > 0.9 or (best.rate >= 0.5 and surely > self.chance):
            return "exposed"
        if best.rate > self.chance + NEAR:
            return "leaking" if surely > self.chance else "unknown"
        if best.rate >= 0.5:  # no better than guessing, but among so few decoys that guessing will do
            return "exposed" if best.low > 0.5 - 2 * NEAR else "unknown"
        return "near_chance" if self.informed and not self._is_scant else "unknown"

    @property
    def _is_scant(self) -> bool:
        return self.batches < FEWEST_TO_REASSURE or self.best.high > self.chance + 2 * NEAR

    @property
    def verdict(self) -> str:
        best = self.best
        return (
            f"The best attack tried ({best.attacker}) picks the real video in {best.rate:.0%} of {self.batches:,} "
            f"batches, give or take {50 * (best.high - best.low):.1f} points; a blind guess gets {self.chance:.0%}. "
            f"That names {self.views_named:.0%} of all {self.views:,} views. {self._meaning} "
            f"The attackers lacked {listed(self.lacked)}. A provider may do better."
        )

    @property
    def _meaning(self) -> str:
        match self.assessment:
            case "exposed" if self.chance > 0.9:
                return "Almost nothing is hidden: these misses had few decoys or none."
            case "exposed":
                return "The provider is right at least as often as wrong: the decoys hide little."
            case "leaking":
                return "The provider does better than guessing, but is wrong more often than right."
            case "near_chance":
                return "That is close to guessing."
        if self._is_scant or self.informed:
            return "That is too few batches, or of too few shows and channels, to say whether the decoys work."
        return "That does not show that the decoys work, since a provider's strongest attack could not be tried."

    def as_json(self) -> dict[str, Any]:
        return {**asdict(self), "assessment": self.assessment, "verdict": self.verdict}


def listed(phrases: tuple[str, ...] | list[str]) -> str:
    return "; ".join(phrases[:-1]) + "; and " * (len(phrases) > 1) + "".join(phrases[-1:])


def wilson(rate: float, samples: int, deviations: float = 1.96) -> tuple[float, float]:
    """The confidence interval of a share, by default at 95%."""
    pull = deviations**2 / samples
    spread = math.sqrt(pull * rate * (1 - rate) + pull**2 / 4)
    return max((rate + pull / 2 - spread) / (1 + pull), 0.0), min((rate + pull / 2 + spread) / (1 + pull), 1.0)
