"""The answers to "where is this video?", which `Batches.locate` gives."""

from dataclasses import dataclass

from edged.fetch.batches.batch import BatchFetch
from edged.fetch.members.member import Member
from edged.store.media import StoredVideo


@dataclass(frozen=True)
class InBatch:
    member: Member
    fetch: BatchFetch


class Arriving(InBatch):
    """It can be read as it comes."""


class Broken(InBatch):
    """It has failed in a batch that is still running, and which can try it again."""


class Ending(InBatch):
    """Its batch is being put away or has just ended, and may leave a record."""


class PutAway:
    """Its batch has a record on disk, from which the `Dispatcher` takes it up."""


Whereabouts = StoredVideo | Arriving | Broken | Ending | PutAway | None


def is_on_trial(found: InBatch) -> bool:
    return not (found.fetch.life.has_committed or isinstance(found, Ending))


def in_batch(member: Member, fetch: BatchFetch) -> Arriving | Broken | Ending:
    if fetch.life.was_stopped or (member.download.failure and not fetch.life.is_running):
        return Ending(member, fetch)
    return Broken(member, fetch) if member.download.failure else Arriving(member, fetch)
