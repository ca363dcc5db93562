"""What the live edge knows of its sources while it serves: what each is, and how to reach it."""

from edged.config import Config
from edged.sources.access import Access
from edged.sources.config import FetchAhead, SourceConfig
from edged.sources.entry import Entry
from edged.sources.health import Kind
from edged.sources.sync.lookup import LOOK_UPS, SyncedSite


class Sources:
    def __init__(self, config: Config) -> None:
        self.kinds: dict[str, Kind] = {}  # by name, as the sync finds out
        self.sites: dict[str, str] = {}  # the name of the source that syncs each site, by the origin of its API
        self.proxy_outages: dict[str, str] = {}  # by address, why its latest use failed; syncs write from their threads
        self._configs = {source.name: source for source in (config.catalog_source, *config.source)}
        self._accesses = {name: Access(source, self.proxy_outages) for name, source in self._configs.items()}

    def access(self, entry: Entry) -> Access:
        """For the video's media, captions and thumbnail."""
        return self._accesses[entry.source].starting_at(entry.url)

    def reload(self, source: SourceConfig) -> Access:
        """Read the files that its settings name again."""
        self._accesses[source.name] = Access(source, self.proxy_outages)
        return self._accesses[source.name]

    def site(self, name: str) -> SyncedSite | None:
        """None for a feed or a catalog, which cannot be asked about one video."""
        origin = next((origin for origin, owner in self.sites.items() if owner == name), None)
        if origin is None or self.kinds.get(name) not in LOOK_UPS:
            return None
        return SyncedSite(self._configs[name], self._accesses[name], self.kinds[name], origin)

    def max_height(self, name: str, for_all: int) -> int:
        """For the renditions of a manifest. A source's own setting, unless the default, can lower the one for all."""
        default = SourceConfig(url="")
        own = self._configs.get(name, default).max_height
        return for_all if own == default.max_height else min(own, for_all)

    def fetch_ahead(self, name: str) -> FetchAhead:
        """A feed has no view counts and few videos, so fetching each new one hides more than decoys do."""
        chosen = self._configs[name].fetch_ahead
        return chosen or ("new" if self.kinds.get(name) in ("feed", "opml") else "popular")
