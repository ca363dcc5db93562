"""The catalog in the core's terms: every video that the edge has known, each in a slot that is its for good."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import msgspec

from edged.core.titles import Titles
from edged.errors import UserError
from edged.inputs.catalog import MAX_ENTRIES, Entry, make_titles

MAX_SLOTS = 2 * MAX_ENTRIES  # or a provider that renames its videos at each refresh could use up the memory


@dataclass(frozen=True)
class Shelf:
    """Never changed in place, so any thread may read it."""

    ids: list[str]  # by slot
    slots: dict[str, int]
    entries: dict[str, Entry]  # those in the catalog now, in its order
    titles: Titles
    digest: str

    @classmethod
    def of(cls, known: Sequence[str], entries: Sequence[Entry], unlisted: Iterable[str] = ()) -> "Shelf":
        """`known` keep their slots. New videos follow in order of id, whatever the catalog's own order."""
        by_id = {entry.id: entry for entry in entries}
        ids = [by_id[video].id if video in by_id else video for video in known]  # one string for both, to save memory
        ids += sorted({*by_id, *unlisted}.difference(ids))
        if len(ids) > MAX_SLOTS:
            raise UserError(f"with this catalog the edge would have known over the limit of {MAX_SLOTS:,} videos")
        slots = {video: slot for slot, video in enumerate(ids)}
        return cls(ids, slots, by_id, make_titles(entries, ids), digest_of(entries))


def digest_of(entries: Iterable[Entry]) -> str:
    digest = hashlib.sha256()
    for entry in entries:
        digest.update(msgspec.msgpack.encode(entry))
    return digest.hexdigest()
