"""A trace: who asked which edge for which video, and when. Read from one file or several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np

from edged.core.arrays import Bools, Floats
from edged.errors import UserError
from edged.parsing.text import quoted, tidy
from edged.replay.readers import plays
from edged.replay.readers.requests import Codes, Labels, Requests, join_labels
from edged.replay.readers.trace_file import MAX_ROWS, TraceOptions, read_file
from edged.sources.entry import Entry

__all__ = ["Trace", "TraceOptions", "read_traces"]

DEFAULT_EDGES = 25
_YEAR = 365 * 86400
_SAMPLE = 200_000  # requests that are searched for signs of resumed plays and of pages
_PAGE = re.compile(r"/.*\.(?:x?html?|css|js|png|jpe?g|gif|svg|ico|woff2?)(?:\?|$)", re.IGNORECASE)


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
    described: Sequence[Entry] = ()  # titles and channels, where the files have them beside the ids
    is_household: bool = False  # it is the history of one account, or of a few
    warm_up: str | None = None  # as in TraceOptions

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def scored(self) -> Bools:
        """Which requests count: those after the warm-up."""
        if self.warm_up is None:
            return np.asarray(self.times >= self.times[0] + (self.times[-1] - self.times[0]) / 3)
        count = warm_up_count(self.warm_up, len(self))
        if count >= len(self):
            raise UserError(f"--warm-up {self.warm_up} leaves none of the trace's {len(self):,} requests to score")
        return np.arange(len(self)) >= count

    def completed(self, catalog: Sequence[Entry]) -> Sequence[Entry]:
        """The catalog with what the trace itself says of its videos. The catalog's word wins."""
        if not self.described:
            return catalog
        entries = {entry.id: entry for entry in self.described}
        for entry in catalog:
            own = entries.get(entry.id, entry)
            title = own.title if entry.title in ("", entry.id) else entry.title
            entries[entry.id] = msgspec.structs.replace(entry, title=title, channel=entry.channel or own.channel)
        return list(entries.values())


def warm_up_count(written: str, requests: int) -> int:
    amount = re.fullmatch(r"(\d{1,12})|(\d\d?(?:\.\d{1,6})?) ?%", written.strip(), re.ASCII)
    if not amount:
        raise UserError(f"--warm-up {quoted(written)} is neither a number of requests nor a share below 100%")
    return int(amount[1]) if amount[1] else int(float(amount[2]) * requests / 100)


def read_traces(paths: Sequence[Path], options: TraceOptions | None = None) -> Trace:
    options = options or TraceOptions()
    parts, notes = _read_parts(paths, options)
    whole = _join(list(parts.values()))
    if whole.is_access_log and options.edges:  # the locations of a CDN are only a suggestion
        whole = replace(whole, edges=Labels.constant("", len(whole.times)))
    else:
        whole = _with_files_as_edges(whole, parts, len(paths) > 1, options, notes)
    del parts
    if whole.is_access_log:
        whole = _as_videos(whole, notes)
    if options.resumed == "join" or (whole.is_access_log and options.resumed != "keep"):
        whole = _as_plays(whole, notes)
    if whole.edges.names == [""]:
        whole = replace(whole, edges=_split_users(whole, options.edges, notes))
    trace = _in_time_order(whole, options)
    notes += _oddities(trace, may_resume=not (options.resumed or whole.is_access_log or whole.is_joined))
    return replace(trace, notes=tuple(notes))


def _with_files_as_edges(
    whole: Requests, parts: dict[Path, Requests], several: bool, options: TraceOptions, notes: list[str]
) -> Requests:
    named = [path for path, part in parts.items() if part.edges.codes.any()]
    if named and len(named) < len(parts):
        other = next(path for path in parts if path not in named)
        raise UserError(f"{named[0]} names its edges and {other} does not: give every file an edge column, or none")
    if named and options.edges not in (None, len(whole.edges.names)):
        notes.append(f"--edges has no effect: the trace names its own {len(whole.edges.names)} edges")
    if named or options.edges or not (several or any(part.is_one_edge for part in parts.values())):
        return whole
    if len(parts) > 1 and (whole.is_household or whole.is_access_log):
        notes.append(
            f"each of the {len(parts)} files is an edge; if they are of one household or server, pass --edges 1"
        )
    names = _edge_names(list(parts))
    edges = (Labels.constant(name, len(part.times)) for name, part in zip(names, parts.values(), strict=True))
    return replace(whole, edges=join_labels(edges))


def _as_videos(log: Requests, notes: list[str]) -> Requests:
    """An access log with each file named by the video that it is a part of."""
    log = replace(log, videos=join_labels([Labels(log.videos.codes, plays.video_of_each(log.videos.names))]))
    if log.videos.names[0]:
        return log
    stray = log.videos.codes == 0
    if stray.all():
        raise UserError("the access log has no request for a video, only for sound, subtitles or keys")
    notes.append(f"left out {stray.sum():,} requests for sound, subtitles or keys that belong to no manifest")
    return _join([log.at(~stray)])


def _as_plays(requests: Requests, notes: list[str]) -> Requests:
    """The first request of a viewer for a video, and the first after each pause."""
    viewers = requests.users.codes.astype(np.int64) * len(requests.edges.names) + requests.edges.codes
    gap = plays.PLAY_GAP if requests.is_access_log else plays.SITTING_GAP
    starts = ~plays.repeats(requests.times, requests.videos.codes, viewers, gap)
    rows = "the log's {:,} requests for video files" if requests.is_access_log else "the trace's {:,} rows"
    notes.append(f"joined {rows.format(len(starts))} into {starts.sum():,} plays")
    return requests.at(starts)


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
            notes.append(f"{path}: has no requests{' for a video' * part.is_access_log}")
    if not parts:
        raise UserError("; ".join(reversed(notes)).replace(f"; {paths[0]}: ", "; "))
    if len({part.is_access_log for part in parts.values()}) > 1:
        raise UserError("access logs and other kinds of trace cannot be read together")
    return parts, notes


def _oldest_first(part: Requests) -> Requests:
    """A file that is newest first is turned over, so that requests of the same second are in order too."""
    falls = part.times[0] > part.times[-1] and not (part.times[1:] > part.times[:-1]).any()
    return (
        part.at(slice(None, None, -1)) if falls or (part.is_newest_first and part.times[0] >= part.times[-1]) else part
    )


def _join(parts: list[Requests]) -> Requests:
    return Requests(
        np.concatenate([part.times for part in parts]),
        join_labels(part.videos for part in parts),
        join_labels(part.users for part in parts),
        join_labels(part.edges for part in parts),
        is_access_log=parts[0].is_access_log,
        is_household=all(part.is_household for part in parts),
        is_joined=all(part.is_joined for part in parts),
        described=[entry for part in parts for entry in part.described],
    )


def _edge_names(paths: list[Path]) -> list[str]:
    """The shortest way of naming each file that tells them apart."""
    stems = [tidy(path.name.partition(".")[0]) for path in paths]
    for names in (stems, [tidy(path.parent.name) for path in paths], [tidy(path.name) for path in paths]):
        if all(names) and len(set(names)) == len(names):
            return names
    return [f"{stem}-{number}" for number, stem in enumerate(stems, 1)]


def _split_users(whole: Requests, wanted: int | None, notes: list[str]) -> Labels:
    """Deals the users out in the order of their ids, like cards. The users of one account share an edge."""
    users = len(whole.users.names)
    count = min(wanted or (1 if whole.is_household else DEFAULT_EDGES), users)
    if wanted and wanted > count:
        notes.append(f"too few users for {wanted} edges: using {count}")
    elif not wanted and count > 1:
        notes.append(
            f"the trace names no edges, so its {users:,} users are dealt out over {count}; "
            "if they share a home, pass --edges 1"
        )
    width = len(str(count - 1))
    return Labels(whole.users.codes % np.int32(count), [f"e{number:0{width}}" for number in range(count)])


def _in_time_order(whole: Requests, options: TraceOptions) -> Trace:
    if (whole.times[1:] < whole.times[:-1]).any():
        whole = whole.at(np.argsort(whole.times, kind="stable"))
    videos, users, edges = whole.videos, whole.users, whole.edges
    columns = whole.times, videos.codes, users.codes, edges.codes, videos.names, users.names, edges.names
    return Trace(*columns, (), whole.described, whole.is_household, options.warm_up)


def _oddities(trace: Trace, *, may_resume: bool) -> list[str]:
    notes, times = [], trace.times
    gap = float(np.diff(times).max(initial=0))
    if gap > max(2 * _YEAR, (times[-1] - times[0]) / 2):
        notes.append(f"the trace has a gap of {gap / _YEAR:.0f} years, over half its span: look for a wrong time")
    codes, counts = np.unique(trace.videos[:_SAMPLE], return_counts=True)
    is_page = [bool(_PAGE.match(name, name.find("/"))) for name in map(trace.video_ids.__getitem__, codes.tolist())]
    if (share := counts[is_page].sum() / counts.sum()) >= 0.02:
        notes.append(f"{share:.0%} of the rows are named like pages, images or scripts, and count as videos")
    if may_resume and (trace.is_household or len(trace.user_ids) > 1):
        soon = plays.repeats(times[:_SAMPLE], trace.videos[:_SAMPLE], trace.users[:_SAMPLE], plays.PLAY_GAP)
        if soon.sum() >= max(3, len(soon) / 50):
            notes.append(
                f"{soon.mean():.0%} of the rows repeat their viewer's video within 30 minutes, and count as new views; "
                "if they are resumed plays, pass --resumed join"
            )
    return notes
