"""`edged audit`: how often could the provider tell the real video from its decoys?"""

import json
from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option
from edged.commands._replay_options import AudienceFlags, audience_options, replay_options, run_replay
from edged.commands._trace_options import trace_options, warn
from edged.errors import UserError
from edged.replay.audit import Report, audit_replay
from edged.replay.audit.circles import audit_circles
from edged.replay.driver import ReplayOptions
from edged.replay.readers.cautions import own_decoys, unfitted
from edged.replay.readers.trace import TraceOptions
from edged.sources.catalogs.reader import read_catalog


@click.command()
@click.argument("traces", metavar="[TRACE]...", nargs=-1, type=click.Path(exists=True, path_type=Path))
@config_option
@state_dir_option
@click.option("--last", type=click.IntRange(1, 10**9), metavar="N", help="Audit only an edge's newest N batches.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@replay_options
@audience_options
@trace_options
def command(
    traces: tuple[Path, ...],
    config_file: Path | None,
    state_dir: str | None,
    last: int | None,
    as_json: bool,
    options: ReplayOptions,
    catalog_file: Path | None,
    audience: AudienceFlags,
    trace_options: TraceOptions,
) -> None:
    """Play the provider, and try to pick the real video out of each batch.

    With a trace, audit a replay of it. Without one, audit this edge's own records.
    """
    if traces:
        if config_file or state_dir or last:
            raise UserError("audit either a trace or an edge's records: --config, --state-dir and --last take no trace")
        listed = read_catalog(catalog_file, need_urls=False) if catalog_file else []
        trace, options = audience.load(traces, trace_options, options)
        catalog = trace.completed(listed)
        report = (audit_circles if options.circle else audit_replay)(run_replay(trace, catalog, options), catalog)
        of_decoys = [] if options.circle else own_decoys(trace, catalog, options.audience, [options.settings])
        warn(unfitted(trace, [options.settings]) + of_decoys)
    else:
        from edged.config import load_config
        from edged.replay.audit.records import audit_records

        usual = ReplayOptions(seed=options.seed, processes=options.processes), AudienceFlags()
        if catalog_file or (options, audience) != usual:
            raise UserError("an edge's records are audited as they are: name a trace to audit other settings")
        report = audit_records(load_config(config_file, state_dir=state_dir).state_dir, last, options.seed)
    click.echo(json.dumps(report.as_json()) if as_json else _render(report))


def _render(report: Report) -> str:
    rows = [f"{score.attacker:30} {score.rate:7.1%}   {score.low:.1%} to {score.high:.1%}" for score in report.scores]
    lines = [f"{'Attack':30}   Right   95% interval", *rows, f"{'blind guess':30} {report.chance:7.1%}", ""]
    if channels := report.channels:
        lines.append(
            f"Of {channels.followed:,} followed channels, the provider names {channels.named:.0%}; "
            f"a blind guess names {channels.chance:.0%}."
        )
    return "\n".join((*lines, report.verdict))
