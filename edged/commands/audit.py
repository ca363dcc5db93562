"""`edged audit`: how often could the provider tell the real video from its decoys?"""

import json
from dataclasses import asdict
from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option
from edged.commands._replay_options import replay_options, run_replay
from edged.commands._trace_options import load_trace, trace_options
from edged.errors import UserError
from edged.replay.audit import Report, audit
from edged.replay.driver import ReplayOptions
from edged.replay.readers.trace import TraceOptions
from edged.sources.catalog import read_catalog


@click.command()
@click.argument("traces", metavar="[TRACE]...", nargs=-1, type=click.Path(exists=True, path_type=Path))
@config_option
@state_dir_option
@click.option("--last", type=click.IntRange(1, 10**9), metavar="N", help="Audit only an edge's newest N batches.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@replay_options
@trace_options
def command(
    traces: tuple[Path, ...],
    config_file: Path | None,
    state_dir: str | None,
    last: int | None,
    as_json: bool,
    options: ReplayOptions,
    catalog_file: Path | None,
    trace_options: TraceOptions,
) -> None:
    """Play the provider, and try to pick the real video out of each batch.

    With a trace, audit a replay of it. Without one, audit this edge's own records.
    """
    if traces:
        if config_file or state_dir or last:
            raise UserError("audit either a trace or an edge's records: --config, --state-dir and --last take no trace")
        catalog = read_catalog(catalog_file, need_urls=False) if catalog_file else []
        view = run_replay(load_trace(traces, trace_options), catalog, options).provider
    else:
        from edged.config import load_config
        from edged.replay.records import recorded_view

        if catalog_file or options != ReplayOptions(seed=options.seed, processes=options.processes):
            raise UserError("an edge's records are audited as they are: name a trace to audit other settings")
        view = recorded_view(load_config(config_file, state_dir=state_dir).state_dir, last)
    report = audit(view, options.seed)
    click.echo(json.dumps({**asdict(report), "verdict": report.verdict}) if as_json else _render(report))
    if not traces and not as_json:
        click.echo("The provider also sees what other edges fetch, so it may do better than this.")


def _render(report: Report) -> str:
    rows = [f"{score.attacker:30} {score.rate:7.1%}   {score.low:.1%} to {score.high:.1%}" for score in report.scores]
    return "\n".join(
        (f"{'Attack':30}   Right   95% interval", *rows, f"{'blind guess':30} {report.chance:7.1%}", "", report.verdict)
    )
