"""The names of a site's channels. A site may give one name to several, and the catalog knows a channel by its name."""

import math
from collections import defaultdict

from msgspec.structs import replace

from edged.sources.describe import MAX_NAME, one_line
from edged.sources.records import SourceRecords

_HANDLE_CHARACTERS = 100


def name_channels(records: SourceRecords) -> None:
    """Give all videos of a channel its latest name, and add the channel's handle where another has that name."""
    names = _latest_names(records)
    for handles in _namesakes(records, names):
        for handle in handles[1:]:
            suffix = f" ({one_line(handle, _HANDLE_CHARACTERS)})"
            names[handle] = one_line(names[handle], MAX_NAME - len(suffix)) + suffix
    misnamed = [
        record.entry.id
        for record in records.where()
        if record.entry.channel != names.get(record.channel_handle, record.entry.channel)
    ]
    for record in filter(None, map(records.get, misnamed)):
        record.entry = replace(record.entry, channel=names[record.channel_handle])
        records.update(record)


def _latest_names(records: SourceRecords) -> dict[str, str]:
    """By handle. An hourly sync shows a new name on only some of the channel's videos."""
    latest: dict[str, tuple[float, str]] = {}
    for record in records.where():
        if record.channel_handle and record.channel_name:
            listed = record.listed_at, record.channel_name
            latest[record.channel_handle] = max(latest.get(record.channel_handle, listed), listed)
    return {handle: name for handle, (_, name) in latest.items()}


def _namesakes(records: SourceRecords, names: dict[str, str]) -> list[list[str]]:
    """The handles that share each name. The first has had it longest, so a newcomer inherits no followers."""
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for handle, name in names.items():
        groups[name.casefold()].append(handle)
    shared = [handles for handles in groups.values() if len(handles) > 1]
    since = {handle: math.inf for handles in shared for handle in handles}
    for record in records.where() if shared else ():
        handle, entry = record.channel_handle, record.entry
        if handle in since and entry.channel == names[handle]:
            since[handle] = min(since[handle], entry.released or math.inf)
    return [sorted(handles, key=lambda handle: (since[handle], handle)) for handles in shared]
