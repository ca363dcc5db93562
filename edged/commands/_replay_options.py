"""The arguments of the commands that run one replay: `edged replay` and `edged audit`."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from edged.commands._trace_options import add_options
from edged.core.policies import build_learner
from edged.core.settings import POLICIES, Settings
from edged.errors import UserError
from edged.replay.driver import ReplayOptions, ReplayResult, capacity_of, replay, slot_ids
from edged.replay.readers.trace import Trace
from edged.sources.entry import Entry

_USUAL = ReplayOptions()
_option = functools.partial(click.option, show_default=True)
_OPTIONS = (
    _option("--policy", type=click.Choice(POLICIES), default=_USUAL.settings.policy),
    _option("--cache", default=_USUAL.cache, help="A share of the trace's distinct videos, or a number of videos."),
    _option("--prefetch", default=_USUAL.settings.prefetch, help="Decoys for each miss."),
    _option("--budget", default=_USUAL.settings.budget, help="Each video's privacy budget (epsilon)."),
    _option("--noise", default=_USUAL.settings.noise, help="Standard deviation on each summed count (ppvf-plus)."),
    _option("--window", type=float, metavar="HOURS", help="Time between model updates.  [default: by policy]"),
    _option("--seed", type=click.IntRange(0), default=_USUAL.seed, help="The same seed gives the same output."),
    _option(
        "--catalog",
        "catalog_file",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="Series, episodes, release dates and videos that the trace lacks.",
    ),
)


def replay_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Adds a replay's flags to a command, which gets them as `options: ReplayOptions` and `catalog_file`."""

    @functools.wraps(function)
    def with_options(
        policy: str,
        cache: str,
        prefetch: int,
        budget: float,
        noise: float,
        window: float | None,
        seed: int,
        **rest: Any,
    ) -> Any:
        capacity_of(cache, 1)  # refuse a bad size before a long trace is read
        settings = Settings(policy, prefetch, budget, noise=noise, window_hours=window)
        return function(options=ReplayOptions(settings, cache, seed, processes=None), **rest)

    return add_options(with_options, _OPTIONS)


@contextmanager
def progress_bar(requests: int) -> Iterator[Callable[[int], object]]:
    """A bar on standard error, redrawn seldom where that is a file."""
    interval = 0.2 if sys.stderr.isatty() else 10
    with tqdm(total=requests, unit=" requests", unit_scale=True, mininterval=interval) as bar:
        yield bar.update


def run_replay(
    trace: Trace, catalog: Sequence[Entry], options: ReplayOptions, broker: str | None = None
) -> ReplayResult:
    with ExitStack() as stack:
        cohort = None
        if broker:
            from edged.replay.broker import through_broker

            settings, learner = options.settings, build_learner(options.settings)
            if learner is None:
                raise UserError(f"--broker needs a policy that federates, and {settings.policy} does not")
            videos, edges = slot_ids(trace, catalog), len(trace.edge_ids)
            cohort = stack.enter_context(through_broker(broker, learner, videos, edges, settings.noise, options.seed))
        return replay(trace, catalog, options, stack.enter_context(progress_bar(len(trace))), cohort)
