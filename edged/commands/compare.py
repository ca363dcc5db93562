"""`edged compare`: the policies side by side on one trace, along each of the paper's sweeps."""

import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from edged.commands._replay_options import AudienceFlags, audience_options
from edged.commands._trace_options import trace_options, warn
from edged.core.settings import AHEAD_MODES, POLICIES, Settings
from edged.errors import UserError, require_extra
from edged.replay.compare.results import SWEEP_TITLES, Base, Sweep, dump_comparison
from edged.replay.readers.trace import TraceOptions
from edged.sources.catalogs.reader import read_catalog

MOST_VALUES = 32  # in one sweep

_DEFAULT_SWEEPS: dict[Sweep, tuple[Any, ...]] = {
    "cache": ("0.1%", "0.3%", "1%", "3%", "10%"),
    "prefetch": (1, 2, 4, 8),
    "budget": (5, 15, 30),
    "window": (12, 24, 48, 120, 240),
}


def _list_option(flag: str, kind: click.ParamType[Any], text: str) -> Callable[..., Any]:
    def split(context: click.Context, option: click.Parameter, written: str | None) -> list[Any] | None:
        if written is None:
            return None
        items = list(dict.fromkeys(kind.convert(item.strip(), option, context) for item in written.split(",")))
        if len(items) > MOST_VALUES:
            raise click.BadParameter(f"more than the limit of {MOST_VALUES} values")
        return items

    return click.option(flag, metavar="A,B,...", callback=split, help=text)


def _values_option(flag: str, kind: click.ParamType[Any], what: str, sweep: Sweep) -> Callable[..., Any]:
    return _list_option(flag, kind, f"Sweep these {what}.  [default: {','.join(map(str, _DEFAULT_SWEEPS[sweep]))}]")


@click.command()
@click.argument("traces", metavar="TRACE...", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--catalog", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="Series, channels and sizes."
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="comparison",
    show_default=True,
    help="The folder for compare.json and compare.html.",
)
@_list_option("--policies", click.Choice(POLICIES), "[default: all]")
@_list_option(
    "--sweeps",
    click.Choice([*SWEEP_TITLES, "none"]),
    "Among cache, prefetch, budget and window; or none.  [default: those given values below, else all]",
)
@_values_option("--caches", click.STRING, "cache sizes", "cache")
@_values_option("--prefetches", click.INT, "numbers of pre-fetches", "prefetch")
@_values_option("--budgets", click.FLOAT, "budgets", "budget")
@_values_option("--windows", click.FLOAT, "update intervals, in hours", "window")
@click.option("--cache", default="1%", show_default=True, help="The base cache: a share of the videos, or a number.")
@click.option("--prefetch", default=Settings.prefetch, show_default=True, help="The base number of pre-fetches.")
@click.option("--budget", default=Settings.budget, show_default=True, help="The base budget of each video.")
@click.option("--window", type=float, metavar="HOURS", help="The base update interval.  [default: by policy]")
@click.option("--fetch-ahead", type=click.Choice(AHEAD_MODES), default=Settings.fetch_ahead, show_default=True)
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, metavar="N", help="[default: 0]")
@click.option("--audit/--no-audit", default=True, help="Attack the batches, as edged audit does.  [default: on]")
@click.option("--ncf/--no-ncf", default=None, help="Train the NCF recommender.  [default: on if PyTorch is installed]")
@click.option(
    "--jobs", type=click.IntRange(1, 256), metavar="N", help="Replays at a time.  [default: one for each core]"
)
@click.option("--json", "as_json", is_flag=True, help="Print the JSON instead of the tables.")
@audience_options
@trace_options
def command(
    traces: tuple[Path, ...], out: Path, audience: AudienceFlags, trace_options: TraceOptions, **flags: Any
) -> None:
    """Compare the policies on a trace, and write tables, JSON and a page of charts."""
    from tqdm import tqdm

    from edged.replay.compare.measure import SharedInputs
    from edged.replay.compare.page import as_html
    from edged.replay.compare.plan import Study
    from edged.replay.compare.sweep import compare
    from edged.replay.compare.tables import as_text
    from edged.replay.driver import cache_bytes, capacity_of

    sweeps, ncf = _chosen_sweeps(flags), _wants_ncf(flags["ncf"])
    if any(map(cache_bytes, (flags["cache"], *sweeps.get("cache", ())))):
        raise UserError("compare measures caches in videos; edged replay takes one in bytes")
    # Bad values are refused before a long trace is read.
    for size in (flags["cache"], *sweeps.get("cache", ())):
        capacity_of(size, 1)
    Study(POLICIES, Base(1, flags["prefetch"], flags["budget"], flags["window"]), {**sweeps, "cache": ()}).runs()
    trace, options = audience.load(traces, trace_options)
    catalog = trace.completed(read_catalog(flags["catalog"], need_urls=False) if flags["catalog"] else [])
    if "cache" in sweeps:
        sweeps["cache"] = [capacity_of(size, len(trace.video_ids)) for size in sweeps["cache"]]
    cache = capacity_of(flags["cache"], len(trace.video_ids))
    base = Base(cache, flags["prefetch"], flags["budget"], flags["window"], flags["fetch_ahead"])
    plan = Study(flags["policies"] or POLICIES, base, sweeps, flags["seed"], flags["audit"], ncf)
    runs = len(plan.runs())
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise UserError(f"cannot write to {out}: choose another folder with --out")

    names = [click.format_filename(path.absolute().name) for path in traces]
    shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(desc=f"{runs} replays", total=runs * len(trace), bar_format=shape, mininterval=1, smoothing=0) as bar:
        comparison = compare(
            SharedInputs(trace, catalog, plan, options), names, flags["jobs"] or os.cpu_count() or 1, bar.update
        )
    data = dump_comparison(comparison)
    (out / "compare.json").write_bytes(data)
    (out / "compare.html").write_text(as_html(comparison), encoding="utf-8")
    click.echo(data.rstrip() if flags["as_json"] else as_text(comparison))
    if flags["as_json"]:
        warn(comparison.notes)
    click.echo(f"Wrote {out / 'compare.html'} and {out / 'compare.json'}", err=True)


def _chosen_sweeps(flags: dict[str, Any]) -> dict[Sweep, Any]:
    values = (flags[flag] for flag in ("caches", "prefetches", "budgets", "windows"))
    given = {sweep: each for sweep, each in zip(_DEFAULT_SWEEPS, values, strict=True) if each}
    wanted = {*(flags["sweeps"] or given or _DEFAULT_SWEEPS), *given}
    return {sweep: given.get(sweep, usual) for sweep, usual in _DEFAULT_SWEEPS.items() if sweep in wanted}


def _wants_ncf(choice: bool | None) -> bool:
    if choice:
        require_extra("ncf", "torch")
    elif choice is None and not importlib.util.find_spec("torch"):
        click.echo("note: the NCF recommender is left out; it needs the ncf extra", err=True)
        return False
    return choice is not False
