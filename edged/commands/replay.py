"""`edged replay`: a trace through the daemon's core, or through a running daemon."""

import asyncio
import json
from pathlib import Path

import click
from click.core import ParameterSource

from edged.commands._replay_options import AudienceFlags, audience_options, progress_bar, replay_options, run_replay
from edged.commands._trace_options import trace_options, warn
from edged.errors import UserError
from edged.replay.driver import ReplayOptions
from edged.replay.provider import write_provider_log
from edged.replay.readers.cautions import cautions, few_scored
from edged.replay.readers.trace import Trace, TraceOptions
from edged.replay.summary import render, summarise
from edged.sources.catalogs.reader import read_catalog

_FOLDER = click.Path(file_okay=False, path_type=Path)
_THE_DAEMONS_OWN = ("policy", "cache", "prefetch", "budget", "noise", "window", "fetch_ahead", "next_episode")


@click.command()
@click.argument("traces", metavar="TRACE...", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@replay_options
@audience_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--provider-log", type=_FOLDER, help="Write all that the provider learns into this folder.")
@click.option("--state-dir", type=_FOLDER, help="Leave each edge's state in this folder, for the dashboard.")
@click.option("--broker", metavar="mqtt://HOST:PORT", help="Run the federated rounds through this broker.")
@click.option("--to", metavar="URL", help="Play the trace against the running daemon at this address instead.")
@click.option("--speed", type=float, help="With --to: seconds of trace for each second.  [default: no waiting]")
@trace_options
def command(
    traces: tuple[Path, ...],
    options: ReplayOptions,
    audience: AudienceFlags,
    catalog_file: Path | None,
    as_json: bool,
    provider_log: Path | None,
    state_dir: Path | None,
    broker: str | None,
    to: str | None,
    speed: float | None,
    trace_options: TraceOptions,
) -> None:
    """Run a trace of requests through the same decisions as the daemon, on a virtual clock."""
    if to and (provider_log or state_dir or broker):
        raise UserError(
            "--to leaves the decisions to the daemon, so it takes no --provider-log, --state-dir or --broker"
        )
    if to and audience != AudienceFlags():
        raise UserError("--to plays the whole trace against one daemon, which reads its own view counts")
    if options.circle and (to or state_dir):
        raise UserError("--circle runs one core for each circle, so it takes no --to or --state-dir")
    if speed is not None and not to:
        raise UserError("--speed needs --to: a replay on the virtual clock never waits")
    listed = read_catalog(catalog_file, need_urls=False) if catalog_file else []
    trace, options = audience.load(traces, trace_options, options)
    catalog = trace.completed(listed)
    with_decoys = [] if to or options.circle else [options.settings]
    warnings = cautions(trace, catalog, options.audience, with_decoys) if with_decoys else few_scored(trace)
    if to:
        warn(warnings)
        _feed(trace, to, speed, as_json)
        return
    if provider_log:
        provider_log.mkdir(parents=True, exist_ok=True)  # fail before the run, not after it
    if state_dir:
        from edged.replay.state import state_folders, write_states

        state_folders(state_dir, trace.edge_ids)
    result = run_replay(trace, catalog, options, broker)
    if provider_log:
        write_provider_log(result.provider, result.kinds, provider_log)
    if state_dir:
        write_states(result, catalog, state_dir)
    figures = summarise(result)
    click.echo(json.dumps(figures) if as_json else render(figures))
    warn(warnings)


def _feed(trace: Trace, url: str, speed: float | None, as_json: bool) -> None:
    from edged.replay.feed import feed

    source = click.get_current_context().get_parameter_source
    if ignored := [
        f"--{name.replace('_', '-')}" for name in _THE_DAEMONS_OWN if source(name) is not ParameterSource.DEFAULT
    ]:
        click.echo(f"note: with --to, the daemon's own settings apply instead of {', '.join(ignored)}", err=True)
    with progress_bar(len(trace)) as progress:
        fed = asyncio.run(feed(trace, url, speed, progress))
    scored = trace.scored
    requests, hits = int(scored.sum()), int(fed.hits[scored].sum())
    figures = {
        "policy": None,  # a player cannot see the daemon's policy or its decoys
        "videos": len(trace.video_ids),
        "edges": 1,
        "requests": requests,
        "hits": hits,
        "hit_ratio": hits / requests,
        "decoys_per_miss": None,
        "failures": dict(fed.failures),
    }
    text = f"Played {fed.played.sum():,} requests. After warm-up: {hits:,} hits in {requests:,} ({hits / requests:.2%})"
    click.echo(json.dumps(figures) if as_json else text)
    if fed.failures:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in fed.failures.most_common())
        raise UserError(f"{fed.failures.total():,} requests failed: {causes}")
