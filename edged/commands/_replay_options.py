"""The arguments of the commands that run one replay: `edged replay` and `edged audit`."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from edged.commands._trace_options import add_options, load_trace
from edged.core.policies import build_learner
from edged.core.settings import AHEAD_MODES, POLICIES, Settings
from edged.errors import UserError
from edged.replay.audience import split_trace
from edged.replay.driver import ReplayOptions, ReplayResult, cache_bytes, capacity_of, replay, slot_ids
from edged.replay.readers.trace import Trace, TraceOptions
from edged.sources.entry import Entry
from edged.units import Duration

_USUAL = ReplayOptions()
_option = functools.partial(click.option, show_default=True)
_OPTIONS = (
    _option("--policy", type=click.Choice(POLICIES), default=_USUAL.settings.policy),
    _option("--cache", default=_USUAL.cache, help="A share of the trace's videos, a number of them, or bytes."),
    _option("--prefetch", default=_USUAL.settings.prefetch, help="Decoys for each miss."),
    _option("--budget", default=_USUAL.settings.budget, help="Each video's privacy budget (epsilon)."),
    _option("--noise", default=_USUAL.settings.noise, help="Standard deviation on each summed count (ppvf-plus)."),
    _option("--window", type=float, metavar="HOURS", help="Time between model updates.  [default: by policy]"),
    _option("--fetch-ahead", type=click.Choice(AHEAD_MODES), default=_USUAL.settings.fetch_ahead),
    _option("--next-episode/--no-next-episode", default=True, help="Fetch it while the one before plays (ppvf-plus)."),
    _option("--circle", type=click.IntRange(2, 12), metavar="N", help="The edges form circles of N, with no decoys."),
    _option("--seed", type=click.IntRange(0), default=_USUAL.seed, help="The same seed gives the same output."),
    _option(
        "--catalog",
        "catalog_file",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="Series, channels, release dates, sizes and videos that the trace lacks.",
    ),
)
SHORTEST_READING = 60.0  # seconds
_AUDIENCE_OPTIONS = (
    _option(
        "--audience",
        "audience_file",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="A trace of the provider's other viewers. The edges see only its running totals.",
    ),
    _option(
        "--keep-edges",
        type=click.IntRange(1),
        metavar="N",
        help="Split the trace: its first N edges stay, and all the others become the audience.",
    ),
    _option("--counts-every", default="1h", metavar="1h|24h|never", help="How often the edges read the view counts."),
    _option("--alone", is_flag=True, help="Every edge learns by itself, with no cohort."),
)


@dataclass(frozen=True)
class AudienceFlags:
    file: Path | None = None
    keep_edges: int | None = None
    counts_every: float | None = _USUAL.counts_every
    alone: bool = False

    def load(
        self, paths: Sequence[Path], reading: TraceOptions, options: ReplayOptions = _USUAL
    ) -> tuple[Trace, ReplayOptions]:
        """The edges' trace, and `options` with the audience, `counts_every` and `alone` filled in."""
        trace, audience = load_trace(paths, reading), None
        if self.file:
            if self.file.resolve() in {path.resolve() for path in paths}:
                raise UserError("--audience names the trace itself: use --keep-edges to split one trace")
            audience = _read_audience(self.file, reading)
        elif self.keep_edges:
            trace, audience = split_trace(trace, self.keep_edges)
        if audience and (audience.times[0] > trace.times[-1] or audience.times[-1] < trace.times[0]):
            click.echo("note: the audience's views and the trace's do not overlap in time", err=True)
        if audience and set(audience.video_ids).isdisjoint(trace.video_ids):
            click.echo("note: the audience watched none of the trace's videos: are their ids alike?", err=True)
        return trace, replace(options, audience=audience, counts_every=self.counts_every, alone=self.alone)


def _read_audience(file: Path, reading: TraceOptions) -> Trace:
    """An audience has no edges and needs no users, so it may lack the columns that the trace's flags name for them."""
    columns = {name: column for name, column in reading.columns.items() if name not in ("user", "edge")}
    reading = replace(reading, edges=1)
    if "user" in reading.columns:
        with suppress(UserError):
            return load_trace([file], replace(reading, columns=columns | {"user": reading.columns["user"]}))
    return load_trace([file], replace(reading, columns=columns))


def _seconds_between_readings(text: str) -> float | None:
    if text.strip().lower() == "never":
        return None
    with suppress(ValueError):
        if (seconds := Duration.parse(text)) >= SHORTEST_READING:
            return float(seconds)
    raise UserError(f"--counts-every {text!r} is neither a time of a minute or more, such as 1h or 24h, nor never")


def audience_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the flags of the audience to a command, which gets them as `audience: AudienceFlags`."""

    @functools.wraps(function)
    def with_options(
        audience_file: Path | None, keep_edges: int | None, counts_every: str, alone: bool, **rest: Any
    ) -> Any:
        if audience_file and keep_edges:
            raise UserError("--audience and --keep-edges each give the audience: use one of them")
        flags = AudienceFlags(audience_file, keep_edges, _seconds_between_readings(counts_every), alone)
        return function(audience=flags, **rest)

    return add_options(with_options, _AUDIENCE_OPTIONS)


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
        fetch_ahead: str,
        next_episode: bool,
        circle: int | None,
        seed: int,
        **rest: Any,
    ) -> Any:
        if not cache_bytes(cache):
            capacity_of(cache, 1)  # refuse a bad size before a long trace is read
        settings = Settings(
            policy,
            prefetch,
            budget,
            noise=noise,
            window_hours=window,
            fetch_ahead=fetch_ahead,
            next_episode=next_episode,
        )
        return function(options=ReplayOptions(settings, cache, seed, processes=None, circle=circle), **rest)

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
    if broker and options.alone:
        raise UserError("--broker federates the edges and --alone keeps them apart: use one of them")
    if broker and options.circle:
        raise UserError("--broker runs a cohort of single edges, so it takes no --circle")
    with ExitStack() as stack:
        cohort = None
        if broker:
            from edged.replay.broker import through_broker

            settings, learner = options.settings, build_learner(options.settings)
            if learner is None:
                raise UserError(f"--broker needs a policy that federates, and {settings.policy} does not")
            videos, edges = slot_ids(trace, catalog, options.audience), len(trace.edge_ids)
            cohort = stack.enter_context(through_broker(broker, learner, videos, edges, settings.noise, options.seed))
        return replay(trace, catalog, options, stack.enter_context(progress_bar(len(trace))), cohort)
