"""What the live edge knows of its sources while it serves: how to reach each, and which videos are dead."""

from collections import OrderedDict
from collections.abc import Callable, KeysView

from edged.core.settings import DAY
from edged.sources.access import Access
from edged.sources.config import FetchAhead, SourceConfig
from edged.sources.entry import Entry
from edged.sources.health import Kind

DEAD_SECONDS = DAY  # a mirror may only have lacked the file for a while
MAX_DEAD = 1000


class Sources:
    def __init__(self, sources: tuple[SourceConfig, ...], catalog: str | None, allowed_hosts: tuple[str, ...]) -> None:
        self.kinds: dict[str, Kind] = {}  # by name, as the sync finds out
        self._configs = {source.name: source for source in sources}
        self._accesses = {"": Access.of_catalog(catalog, allowed_hosts)}
        self._accesses |= {source.name: Access(source) for source in sources}
        self._dead: OrderedDict[str, tuple[str, float]] = OrderedDict()  # its URL then, and when

    def access(self, entry: Entry) -> Access:
        """For the video's media, captions and thumbnail."""
        return self._accesses[entry.source].starting_at(entry.url)

    def reload(self, source: SourceConfig) -> Access:
        """Read its headers file and CA file again."""
        self._accesses[source.name] = Access(source)
        return self._accesses[source.name]

    def fetch_ahead(self, name: str) -> FetchAhead:
        """A feed has no view counts and few videos, so fetching each new one hides more than decoys do."""
        chosen = self._configs[name].fetch_ahead if name else None
        return chosen or ("new" if self.kinds.get(name) in ("feed", "opml") else "popular")

    def report_dead(self, entry: Entry, uptime: float) -> None:
        """The origin has no such file. Nothing is looked up: the next sync comes when it would have come."""
        self._dead.pop(entry.id, None)
        self._dead[entry.id] = entry.url, uptime
        if len(self._dead) > MAX_DEAD:
            self._dead.popitem(last=False)

    def dead(self, uptime: float) -> KeysView[str]:
        """The videos to keep out of the pool of decoys."""
        while self._dead and uptime - next(iter(self._dead.values()))[1] > DEAD_SECONDS:
            self._dead.popitem(last=False)
        return self._dead.keys()

    def revive(self, entry_of: Callable[[str], Entry | None]) -> None:
        """After a change of the catalog: a video with a new URL gets a new chance."""
        for video, (url, _) in list(self._dead.items()):
            if (entry := entry_of(video)) is None or entry.url != url:
                del self._dead[video]
