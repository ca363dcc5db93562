"""What cover is worth on lone edges, against the audit's attackers, who know the audience. Rates are in percent.

Run as `python -m benchmarks.cover TRACE --audience FILE`, with the flags of `edged audit`.
"""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from edged.commands._replay_options import AudienceFlags, audience_options, replay_options
from edged.commands._trace_options import trace_options
from edged.replay.audit.attack import audit_replay
from edged.replay.driver import ReplayOptions, ReplayResult, replay
from edged.replay.readers.trace import Trace, TraceOptions
from edged.sources.catalogs.reader import read_catalog

CASES = ("ppvf-plus", "ppvf", "lru", "late episodes", "no counts", "false counts", "budget 0", "8 decoys")


def varied(options: ReplayOptions, case: str) -> ReplayOptions:
    settings = options.settings
    match case:
        case "ppvf" | "lru":  # they use no counts
            return replace(options, settings=replace(settings, policy=case), counts_every=None)
        case "late episodes":
            return replace(options, settings=replace(settings, next_episode=False))
        case "no counts":
            return replace(options, counts_every=None)
        case "false counts":
            assert options.audience is not None
            return replace(options, audience=falsified(options.audience))
        case "budget 0":
            return replace(options, settings=replace(settings, budget=0))
        case "8 decoys":
            return replace(options, settings=replace(settings, prefetch=8))
    return options


def falsified(audience: Trace) -> Trace:
    """A provider that lies publishes each video's counts under another's name."""
    names = np.random.default_rng(0).permutation(len(audience.video_ids)).astype(np.int32)
    return replace(audience, videos=names[audience.videos])


def with_audience(result: ReplayResult, audience: Trace) -> ReplayResult:
    """The attackers know the true audience, whatever the edges were told."""
    view = result.provider
    assert view.audience is not None
    slots = np.searchsorted(np.array(view.video_ids), audience.video_ids).astype(np.int32)
    return replace(result, provider=replace(view, audience=view.audience._replace(videos=slots[audience.videos])))


@click.command(help=__doc__)
@click.argument("source", type=click.Path(exists=True, path_type=Path))
@click.option("--case", "cases", type=click.Choice(CASES), multiple=True, help="Only these.  [default: all]")
@replay_options
@audience_options
@trace_options
def main(
    source: Path,
    cases: tuple[str, ...],
    options: ReplayOptions,
    catalog_file: Path | None,
    audience: AudienceFlags,
    trace_options: TraceOptions,
) -> None:
    trace, options = replace(audience, alone=True).load([source], trace_options, options)
    if options.audience is None:
        raise click.UsageError("give --audience or --keep-edges")
    catalog = read_catalog(catalog_file, need_urls=False) if catalog_file else []
    click.echo("case          spotted  views named   hits  fetches a view  followed channels named (blind)")
    for case in cases or CASES:
        result = with_audience(replay(trace, catalog, varied(options, case)), options.audience)
        report = audit_replay(result, catalog)
        rates = f"{100 * report.best.rate:7.1f} {100 * (report.views_named or 0):12.1f} {100 * result.hit_ratio:6.1f}"
        named = f"{100 * found.named:5.1f} ({100 * found.chance:.1f})" if (found := report.channels) else ""
        click.echo(f"{case:13} {rates} {result.fetches_per_request:15.2f}  {named}")


if __name__ == "__main__":
    main()
