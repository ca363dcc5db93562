"""Which video each item is. Its cached copy and its privacy budget belong to its id, so the id must last.

An item's *key* is the id that its guid gives it. Publishers rename guids and use them twice, so an item that is known
by its title, date and file keeps the id that it has, whatever its key is now.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

from msgspec.structs import replace

from edged.sources.config import is_url
from edged.sources.describe import fingerprint
from edged.sources.records import Record

_SECRET = re.compile(r"token|key|auth|sig|secret|pass|expires", re.IGNORECASE)


def lasting(url: str) -> str:
    """The path and the query, less any secret, which differs between subscribers and may be renewed."""
    path, _, query = url.partition("#")[0].partition("?")
    pairs = sorted(pair for pair in query.split("&") if not _SECRET.search(pair.partition("=")[0]))
    return f"{path.split('/', 3)[-1] if is_url(path) else path}?{'&'.join(pairs)}"


def _key(record: Record) -> str:
    return record.item.key if record.item else record.entry.id


def _title(record: Record) -> str:
    return "" if record.entry.title in (record.entry.id, _key(record)) else record.entry.title


def _date(record: Record) -> float | None:
    return record.entry.released


def _file(record: Record) -> str:
    return lasting(record.entry.url) if record.entry.url else ""


def _undated_file(record: Record) -> str:
    return _file(record) if record.entry.released is None else ""


def _stamp(record: Record) -> str:
    return record.stamp


# What makes an item the same as a known one, the surest first. A file alone does not, nor a file and a title under a
# new date: a daily bulletin may have the same ones every day.
_LIKENESSES: tuple[tuple[Callable[[Record], Hashable], ...], ...] = (
    (_stamp,),
    (_title, _date, _file),
    (_key, _file),
    (_key, _date),
    (_key, _title),
    (_key,),
    (_date, _file),
    (_title, _date),
    (_title, _undated_file),
)


def without_repeats(records: Iterable[Record]) -> list[Record]:
    """Items with one guid are one video only if they also share the file, or the title and the date."""
    met, distinct = set[tuple[object, ...]](), []
    for record in records:
        signs: list[tuple[object, ...]] = [(_key(record), record.entry.url)]
        if _title(record) and _date(record):
            signs.append((_key(record), _title(record), _date(record)))
        if met.isdisjoint(signs):
            distinct.append(record)
            met.update(signs)
    return distinct


def identify(records: Sequence[Record], known: Sequence[Record]) -> None:
    """Give each record the id of the known video that it is, or else one that no other video has."""
    ids: dict[int, str] = {}
    waiting, unclaimed = dict(enumerate(records)), dict(enumerate(known))
    shared_keys = _shared_keys(records) | _shared_keys(known)
    for traits in _LIKENESSES:
        if not (waiting and unclaimed):
            break
        candidates = _the_only(unclaimed, traits)
        for likeness, position in _the_only(waiting, traits).items():
            says_nothing = traits == (_key,) and likeness[0] in shared_keys
            if likeness in candidates and not says_nothing:
                ids[position] = unclaimed.pop(candidates[likeness]).entry.id
                del waiting[position]
    # A key that is in use may have been the id of a video that has left the feed, and is still cached.
    taken = {name for record in known for name in (record.entry.id, _key(record))}
    for position, record in waiting.items():
        video = _key(record)
        while video in taken:
            video = f"{video.rpartition('~')[0]}~{fingerprint(video, _file(record), str(_date(record)))}"
        taken.add(video)
        ids[position] = video
    for position, record in enumerate(records):
        record.entry = replace(record.entry, id=ids[position], title=_title(record) or ids[position])


def _shared_keys(records: Sequence[Record]) -> set[str]:
    return {key for key, count in Counter(map(_key, records)).items() if count > 1}


def _the_only(
    records: dict[int, Record], traits: Sequence[Callable[[Record], Hashable]]
) -> dict[tuple[Hashable, ...], int]:
    """The position of each record that has all these traits, and shares them with no other."""
    positions = defaultdict(list)
    for position, record in records.items():
        if all(likeness := tuple(trait(record) for trait in traits)):
            positions[likeness].append(position)
    return {likeness: found[0] for likeness, found in positions.items() if len(found) == 1}
