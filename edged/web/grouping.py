"""The shows and channels that the library displays, out of those that `edged.sources.series` infers for cover."""

from msgspec.structs import replace

from edged.parsing.naming import as_words
from edged.sources.entry import Entry
from edged.sources.series import Grouper


class DisplayGrouper(Grouper):
    def __init__(self) -> None:
        super().__init__()
        self._paths: dict[str, str] = {}  # the first folder to have each name

    def grouped(self, entry: Entry) -> Entry:
        """Once every entry has been counted. Videos that only begin alike, as "Review: ...", are no show."""
        found = self.grouping(entry)
        is_show = bool(found.series) and (found.certain or found.episode is not None)
        series = entry.series or (self._name_of(found.series, entry) if is_show else "")
        channel = entry.channel or ("" if series else self._name_of(found.channel, entry))
        return replace(entry, series=series, episode=found.episode if series else None, channel=channel)

    def _name_of(self, inferred: str, entry: Entry) -> str:
        """A folder goes by its own name. Another of the same name takes its parent's too, so the two stay apart."""
        if not inferred or (inferred in entry.title and entry.title != entry.id):
            return inferred
        parts = [as_words(part) for part in inferred.split("/")]
        return parts[-1] if self._paths.setdefault(parts[-1], inferred) == inferred else " / ".join(parts[-2:])
