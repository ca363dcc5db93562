"""The owner's filters. They are applied at home, after everything has been synced alike."""

from edged.parsing.table import column_key
from edged.sources.config import SourceConfig
from edged.sources.records import Record

FILTERED = "filtered out"


class Filter:
    def __init__(self, config: SourceConfig) -> None:
        self._config = config
        self._channels = set(map(column_key, config.channels))
        self._categories = set(map(column_key, config.categories))
        self._languages = {language.lower() for language in config.languages}

    def why_not(self, record: Record) -> str:
        """Empty for a video that is wanted. A length or a size that is unknown passes."""
        config, entry = self._config, record.entry
        if record.nsfw and not config.nsfw:
            return "marked as sensitive"
        if record.download_disabled and not config.download_disabled:
            return "with downloads disabled"
        language = entry.language.lower()
        unwanted = (
            (self._channels and column_key(entry.channel) not in self._channels)
            or (self._categories and column_key(entry.category) not in self._categories)
            or (self._languages and self._languages.isdisjoint((language, language.partition("-")[0])))
            or (entry.duration and config.min_duration and entry.duration < config.min_duration)
            or (entry.duration and config.max_duration and entry.duration > config.max_duration)
            or (entry.size and config.max_size and entry.size > config.max_size)
        )
        return FILTERED if unwanted else ""
