"""Which videos an address asks for, and in what order. The pages and the playlist read the same parameters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from urllib.parse import urlencode

import numpy as np

from edged.web.facet import Rows
from edged.web.index import LibraryIndex
from edged.web.video import MAX_TITLE

PAGE_SIZE = 50
MAX_QUERY = 200  # characters
SORTS = {
    "match": "Best match",
    "new": "Newest",
    "popular": "Most viewed",
    "title": "A to Z",
    "longest": "Longest",
    "shortest": "Shortest",
    "listed": "As listed",
}
LENGTHS = {  # a label, and bounds in seconds
    "short": ("Under 5 minutes", 0, 300),
    "medium": ("5 to 30 minutes", 300, 1800),
    "long": ("Over 30 minutes", 1800, math.inf),
}
FILTERS = ("show", "channel", "category", "language", "source", "length", "cached")


@dataclass(frozen=True)
class Selection:
    query: str
    filters: Mapping[str, str]
    sort: str  # empty for the default
    page: int  # from 1

    @classmethod
    def read(cls, parameters: Mapping[str, str]) -> "Selection":
        """A page or an order that makes no sense gives the default: the address may be an old bookmark."""
        page, sort = parameters.get("page", ""), parameters.get("sort", "")
        return cls(
            parameters.get("q", "")[:MAX_QUERY].strip(),
            {name: parameters[name][:MAX_TITLE] for name in FILTERS if parameters.get(name)},
            sort if sort in SORTS else "",
            max(1, int(page)) if page.isdecimal() and len(page) < 9 else 1,
        )

    def link(self, path: str, **changes: object) -> str:
        """The address of this selection's first page, with `changes`. An empty value takes a parameter away."""
        parameters = {"q": self.query, **self.filters, "sort": self.sort, **changes}
        query = urlencode({name: value for name, value in parameters.items() if value}, errors="replace")
        return f"{path}?{query}" if query else path

    def this_page(self, items: Rows) -> list[int]:
        shown: list[int] = items[(self.page - 1) * PAGE_SIZE : self.page * PAGE_SIZE].tolist()
        return shown

    def sorts(self, index: LibraryIndex) -> list[str]:
        """Those on offer."""
        return [sort for sort in SORTS if index.has(sort) or (sort == "match" and self.query)]

    def sort_in(self, index: LibraryIndex) -> str:
        return next(filter(self.sorts(index).__contains__, (self.sort, "match", "new", "listed")))

    async def rows(self, index: LibraryIndex, sort: str, cached: Iterable[str] | None, hidden: Iterable[str]) -> Rows:
        """`cached` is None unless the household may see it. The `hidden` channels show only when asked for by name."""
        is_named = "channel" in self.filters or "show" in self.filters
        wanted = ~index.channels.has_any_name(() if is_named else hidden)
        for name, value in self.filters.items():
            if name in index.facets:
                wanted &= index.facets[name].has_name(value)
            elif name == "length" and value in LENGTHS:
                _, least, most = LENGTHS[value]
                wanted &= (index.durations > 0) & (index.durations >= least) & (index.durations < most)
            elif name == "cached" and cached is not None:
                wanted &= index.among(cached)
        order = await index.order("popular" if sort == "match" else sort)
        rows = order[wanted[order]]
        if not self.query:
            return rows
        scores = await index.text.scores(self.query)
        rows = rows[scores[rows] > 0]
        return rows[np.argsort(-scores[rows], kind="stable")] if sort == "match" else rows
