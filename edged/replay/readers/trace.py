"""A trace: who asked which edge for which video, and when. Read from one file or several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edged.core.arrays import Floats
from edged.errors import UserError
from edged.parsing.text import tidy
from edged.replay.readers.trace_file import (
    MAX_ROWS,
    Codes,
    Labels,
    Requests,
    TraceOptions,
    join_labels,
    join_plays,
    read_file,
)

__all__ = ["Trace", "TraceOptions", "read_traces"]

DEFAULT_EDGES = 25
_YEAR = 365 * 86400


@dataclass(frozen=True)
class Trace:
    """Columns of equal length, in time order; equal times keep the order of the file. Each list of ids is sorted."""

    times: Floats  # Unix seconds
    videos: Codes  # positions in video_ids
    users: Codes  # positions in user_ids
    edges: Codes  # positions in edge_ids
    video_ids: list[str]
    user_ids: list[str]  # "" is the user of rows that name none
    edge_ids: list[str]
    notes: tuple[str, ...] = ()  # lines for the person who ran the command: what was left out or assumed

    def __len__(self) -> int:
        return len(self.times)


def read_traces(paths: Sequence[Path], options: TraceOptions | None = None) -> Trace:
    options = options or TraceOptions()
    parts, notes = _read_parts(paths, options)
    whole = _join(list(parts.values()))
    named = [path for path, part in parts.items() if part.edges.codes.any()]
    if named and len(named) < len(parts):
        other = next(path for path in parts if path not in named)
        raise UserError(f"{named[0]} names its edges and {other} does not: give every file an edge column, or none")
    if named and options.edges not in (None, len(whole.edges.names)):
        notes.append(f"--edges has no effect: the trace names its own {len(whole.edges.names)} edges")
    files_are_edges = len(paths) > 1 or any(part.is_one_edge for part in parts.values())
    if files_are_edges and not named and options.edges is None:
        names = _edge_names(list(parts))
        edges = (Labels.constant(name, len(part.times)) for name, part in zip(names, parts.values(), strict=True))
        whole = replace(whole, edges=join_labels(edges))
    del parts
    if whole.is_access_log:
        whole = join_plays(whole)
        notes += whole.notes
    if whole.edges.names == [""]:
        whole = replace(whole, edges=_split_users(whole.users, options.edges or DEFAULT_EDGES))
        if (options.edges or 0) > len(whole.edges.names):
            notes.append(f"too few users for {options.edges} edges: using {len(whole.edges.names)}")
    return _in_time_order(whole, notes)


def _read_parts(paths: Sequence[Path], options: TraceOptions) -> tuple[dict[Path, Requests], list[str]]:
    """The files that have requests, and a note on each file that lost rows."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise UserError("a trace file is named twice")
    parts: dict[Path, Requests] = {}
    notes: list[str] = []
    for path in sorted(paths):
        part = read_file(path, options, MAX_ROWS - sum(len(part.times) for part in parts.values()))
        notes += part.notes
        if len(part.times):
            parts[path] = _oldest_first(part)
        else:
            notes.append(f"{path}: has no requests")
    if not parts:
        raise UserError("; ".join(notes))
    if len({part.is_access_log for part in parts.values()}) > 1:
        raise UserError("access logs and other kinds of trace cannot be read together")
    return parts, notes


def _oldest_first(part: Requests) -> Requests:
    """A file that is newest first is turned over, so that requests of the same second are in order too."""
    if part.times[0] <= part.times[-1] or (part.times[1:] > part.times[:-1]).any():
        return part
    videos, users, edges = (Labels(each.codes[::-1], each.names) for each in (part.videos, part.users, part.edges))
    return replace(part, times=part.times[::-1], videos=videos, users=users, edges=edges)


def _join(parts: list[Requests]) -> Requests:
    return Requests(
        np.concatenate([part.times for part in parts]),
        join_labels(part.videos for part in parts),
        join_labels(part.users for part in parts),
        join_labels(part.edges for part in parts),
        is_access_log=parts[0].is_access_log,
    )


def _edge_names(paths: list[Path]) -> list[str]:
    """The shortest way of naming each file that tells them apart."""
    stems = [tidy(path.name.partition(".")[0]) for path in paths]
    for names in (stems, [tidy(path.parent.name) for path in paths], [tidy(path.name) for path in paths]):
        if all(names) and len(set(names)) == len(names):
            return names
    return [f"{stem}-{number}" for number, stem in enumerate(stems, 1)]


def _split_users(users: Labels, wanted: int) -> Labels:
    """Deals the users out in the order of their ids, like cards."""
    count = min(wanted, len(users.names))
    width = len(str(count - 1))
    return Labels(users.codes % np.int32(count), [f"e{number:0{width}}" for number in range(count)])


def _in_time_order(whole: Requests, notes: list[str]) -> Trace:
    times, videos, users, edges = whole.times, whole.videos.codes, whole.users.codes, whole.edges.codes
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, videos, users, edges = times[order], videos[order], users[order], edges[order]
    gap = float(np.diff(times).max(initial=0))
    if gap > max(_YEAR, (times[-1] - times[0]) / 2):
        notes.append(f"the trace has a gap of {gap / _YEAR:.0f} years, over half its span: look for a wrong time")
    return Trace(times, videos, users, edges, whole.videos.names, whole.users.names, whole.edges.names, tuple(notes))
