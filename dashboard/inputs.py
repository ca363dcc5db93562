"""Finds the edges and the comparisons in the paths that `edged dashboard` was given."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from edged.store.reader import is_state, read_health, read_state

COMPARISON_FILE = "compare.json"


@dataclass(frozen=True)
class Inputs:
    state_dir: Path
    replays: Sequence[Path]

    def edges(self) -> dict[str, Path]:
        """Every edge that the pages can show, by a name for the chooser. The first is the default."""
        own = {edge.name: edge for edge in edges_in(self.state_dir)}
        return own | {f"{name} / {edge.name}": edge for name, edges in _named(self.replays).items() for edge in edges}

    def runs(self) -> dict[str, list[Path]]:
        """The edges of each replay. The state directory counts too, if a replay made it."""
        replayed = any(map(_is_replay, edges_in(self.state_dir)[:1]))
        return _named(list(dict.fromkeys([self.state_dir, *self.replays])) if replayed else self.replays)

    def comparisons(self) -> list[Path]:
        return [file for path in self.replays if (file := comparison_in(path))]


def comparison_in(path: Path) -> Path | None:
    file = path / COMPARISON_FILE if path.is_dir() else path
    return file if file.is_file() else None


def _named(folders: Sequence[Path]) -> dict[str, list[Path]]:
    """The edges of each folder that has any, by the folder's name, or by its path where names collide."""
    distinct = len({folder.name for folder in folders}) == len(folders)
    return {folder.name if distinct else str(folder): edges for folder in folders if (edges := edges_in(folder))}


def _is_replay(edge: Path) -> bool:
    with read_state(edge) as state:
        health = read_health(state)
    return health is not None and health.kind == "replay"


def edges_in(folder: Path) -> list[Path]:
    """The folder itself if it is an edge's state, or else those in it that are, as a replay leaves them."""
    if is_state(folder):
        return [folder]
    return sorted(filter(is_state, folder.glob("*/")), key=lambda edge: re.sub(r"\d+", _padded, edge.name))


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(20)
