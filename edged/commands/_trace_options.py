"""The arguments of every command that reads a trace."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from edged.parsing.values import DATE_ORDERS, SPREADSHEET, TIME_UNITS
from edged.replay.readers.recognise import parse_columns
from edged.replay.readers.trace import DEFAULT_EDGES, Trace, TraceOptions, read_traces, warm_up_count

date_order_option = click.option("--date-order", type=click.Choice(DATE_ORDERS), help="How to read 01/02/2024.")
encoding_option = click.option("--encoding", metavar="NAME", help="The code page of a file that is not Unicode.")


def _pattern(_context: click.Context, _option: click.Parameter, text: str | None) -> re.Pattern[str] | None:
    try:
        return re.compile(text) if text else None
    except (re.error, OverflowError, RecursionError) as error:
        raise click.BadParameter(f"not a regular expression ({error})") from None


def _warm_up(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    if text is not None:
        warm_up_count(text, 0)  # refuse a bad amount before a long trace is read
    return text


_OPTIONS = (
    click.option(
        "--edges",
        type=click.IntRange(1, 100_000),
        metavar="N",
        help=f"Split the users over N edges, if the trace names none.  [default: {DEFAULT_EDGES}]",
    ),
    click.option(
        "--columns",
        metavar="FIELD=COLUMN,...",
        callback=lambda _context, _option, text: parse_columns(text) if text else {},
        help="Where time, video, user and edge are, by name or number: time=when,video=3.",
    ),
    click.option("--time-unit", type=click.Choice([*TIME_UNITS, SPREADSHEET]), help="The unit of numeric times."),
    date_order_option,
    encoding_option,
    click.option("--skip-bad-rows", is_flag=True, help="Count unreadable rows and go on, instead of stopping."),
    click.option(
        "--resumed",
        type=click.Choice(["join", "keep"]),
        help="Join the rows of a resumed play into one view, or keep the rows as they are.  [default: by layout]",
    ),
    click.option(
        "--video-urls",
        metavar="REGEX",
        callback=_pattern,
        help="Which URLs of an access log are videos. A group in it is the video's id.",
    ),
    click.option(
        "--warm-up",
        metavar="N|N%",
        callback=_warm_up,
        help="Leave so many of the first requests unscored.  [default: those in the first third of the time]",
    ),
)


def add_options(function: Callable[..., Any], options: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    """Decorate a command with click options, which its help then lists in this order."""
    for option in reversed(options):
        function = option(function)
    return function


def trace_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the reader's flags to a command, which gets them as one `trace_options: TraceOptions`."""

    @functools.wraps(function)
    def with_options(**arguments: Any) -> Any:
        options = TraceOptions(**{field.name: arguments.pop(field.name) for field in fields(TraceOptions)})
        return function(trace_options=options, **arguments)

    return add_options(with_options, _OPTIONS)


def load_trace(paths: Sequence[Path], options: TraceOptions) -> Trace:
    """Read a trace, and say on standard error what was left out."""
    trace = read_traces(paths, options)
    for note in trace.notes:
        click.echo(f"note: {note}", err=True)
    return trace


def warn(cautions: Sequence[str]) -> None:
    for caution in cautions:
        click.echo(f"warning: {caution}", err=True)
