"""A scene: a catalog, the views behind some edges, and those of the provider's other viewers."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple


class SceneView(NamedTuple):
    time: int  # Unix seconds
    user: str
    video: str


class Scene(NamedTuple):
    catalog: Sequence[Mapping[str, object]]
    views: Sequence[SceneView]
    edge_of: Mapping[str, str]  # by user; the others are the audience

    def write(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        views, edge_of = sorted(self.views), self.edge_of
        inside = ((*view, edge_of[view.user]) for view in views if view.user in edge_of)
        _write(folder / "catalog.csv", self.catalog[0].keys(), (row.values() for row in self.catalog))
        _write(folder / "trace.csv", (*SceneView._fields, "edge"), inside)
        _write(folder / "audience.csv", SceneView._fields, (view for view in views if view.user not in edge_of))


def _write(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
