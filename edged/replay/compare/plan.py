"""Which replays a comparison needs. Settings that a policy ignores lead to one replay, not several."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from edged.core.paper.fit import WINDOW_HOURS
from edged.core.settings import Settings
from edged.replay.compare.results import Base, Sweep

PRIVACY_SWEEPS = ("prefetch", "budget")  # the paper draws its privacy figures along these

_WITHOUT_DECOYS = ("lru", "lfu")
_WITHOUT_FITTING = ("mav", *_WITHOUT_DECOYS)


class Run(NamedTuple):
    settings: Settings
    cache: int  # videos


@dataclass(frozen=True)
class Study:
    policies: Sequence[str]
    base: Base
    sweeps: Mapping[Sweep, Sequence[float]]
    seed: int = 0
    audit: bool = True
    ncf: bool = False

    @property
    def first(self) -> Run:
        """The run that also measures what is the same for all."""
        return self.run(self.policies[0])

    def run(self, policy: str, sweep: Sweep | None = None, value: float = 0) -> Run:
        base = self.base
        settings = Settings(
            policy,
            prefetch=int(value) if sweep == "prefetch" else base.prefetch,
            budget=value if sweep == "budget" else base.budget,
            window_hours=value if sweep == "window" else base.window,
            fetch_ahead=base.fetch_ahead,
        )
        return Run(without_ignored(settings), int(value) if sweep == "cache" else base.cache)

    def points(self) -> Iterator[tuple[Sweep, float, str]]:
        for sweep, values in self.sweeps.items():
            for value in sorted(set(values)):
                for policy in self.policies:
                    yield sweep, float(value), policy

    def runs(self) -> dict[Run, bool]:
        """Each distinct replay, and whether the slow measures of privacy are taken on it."""
        runs = {self.run(policy): True for policy in self.policies}
        for sweep, value, policy in self.points():
            run = self.run(policy, sweep, value)
            runs[run] = runs.get(run, False) or sweep in PRIVACY_SWEEPS
        return runs


def without_ignored(settings: Settings) -> Settings:
    """The one spelling of all the settings under which the policy decides alike."""
    policy = settings.policy
    if policy in _WITHOUT_DECOYS or not settings.prefetch:
        settings = replace(settings, prefetch=0, budget=Settings().budget)
    if policy in _WITHOUT_FITTING or (policy != "ppvf-plus" and settings.window_hours == WINDOW_HOURS):
        settings = replace(settings, window_hours=None)
    return settings
