"""Makes a catalog from a folder of videos, as a web server would publish it."""

import hashlib
import os
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from edged.errors import UserError
from edged.net.urls import absolute_url
from edged.parsing.naming import NAMELESS_MANIFEST, SEASON, as_words, split_episode
from edged.parsing.text import MIB, decode, tidy
from edged.sources.catalogs.reader import MAX_ENTRIES
from edged.sources.entry import Entry

PROGRESSIVE = frozenset({".mp4", ".m4v", ".mov", ".mkv", ".webm", ".ogv", ".avi", ".mpg", ".mpeg", ".wmv", ".flv"})
TRANSPORT_STREAMS = frozenset({".ts", ".m2ts", ".mts"})  # whole recordings, where no manifest is near
MANIFESTS = frozenset({".m3u8", ".mpd"})
MAX_MANIFEST_BYTES = 16 * MIB

_HLS_URI = re.compile(r'^[ \t]*([^#\s].*)$|URI="([^"]+)"', re.MULTILINE)
_DASH_URI = re.compile(r'\b(?:media|initialization|sourceURL)="([^"]+)"|BaseURL[^<>]*>([^<]+)<')
_DASH_DURATION = re.compile(r'mediaPresentationDuration="P(?:0Y)?(?:0M)?(?:0D)?T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?"')
_SEASON_FOLDER = re.compile(
    r"(?:season|series|staffel|saison|temporada|stagione|seizoen|s)[ ._-]*(\d{1,4})(?:\W.*)?|specials", re.IGNORECASE
)
_NUMBER = re.compile(
    r"[ -]*(?P<word>(?:episod[eio]+|épisode|episódio|folge|aflevering|ep|e) ?|#)?(?P<number>\d{1,3})(?:v\d)?(?!\w)",
    re.IGNORECASE,
)
_HEIGHTS = ("240", "360", "480", "540", "576", "720")  # Kelp/Kelp-720.mp4 is a rendition


class Listing(NamedTuple):
    entries: list[Entry]
    skipped: Counter[str]  # files that are in no entry, by reason


class _Manifest(NamedTuple):
    parts: set[Path]  # the files that it names
    duration: float | None
    fault: str = ""


def scan_folder(root: Path, base_url: str) -> Listing:
    base_url = checked_base(base_url)
    root = Path(os.path.abspath(root))  # noqa: PTH100 (resolve would replace links, whose own names are published)
    skipped: Counter[str] = Counter()
    files = _walk(root, skipped)
    manifests = {path: _read_manifest(path, files) for path in files if path.suffix.lower() in MANIFESTS}
    parts = set().union(*(manifest.parts for manifest in manifests.values()))
    tops = _top_manifests(manifests, parts, skipped)
    streamed = {path.parent for path in manifests}
    whole = []
    for path in sorted(files.keys() - parts - manifests.keys()):
        suffix = path.suffix.lower()
        if suffix in PROGRESSIVE or (suffix in TRANSPORT_STREAMS and path.parent not in streamed):
            whole.append(path)
        else:
            skipped["not videos"] += 1
    if len(whole) + len(tops) > MAX_ENTRIES:
        raise UserError(f"{root}: more than the limit of {MAX_ENTRIES:,} videos in a catalog")
    names = {path: _name(path, root) for path in sorted(whole + tops)}
    ids = _unique_ids(names, root)
    entries = []
    for path, name in names.items():
        url = base_url + quote(os.fsencode(path.relative_to(root).as_posix()))
        size, duration = (None, _duration(path, manifests)) if path in manifests else (files[path], None)
        entries.append(Entry(ids[path], url, tidy(as_words(name[-1])) or ids[path], size, duration, *_episode(name)))
    return Listing(entries, skipped)


def checked_base(base_url: str) -> str:
    try:
        if "?" in base_url or "#" in base_url:
            raise ValueError("cannot have a query or a fragment")
        return absolute_url(base_url).rstrip("/") + "/"
    except ValueError as error:
        raise UserError(f"--base-url {error}") from None


def _walk(root: Path, skipped: Counter[str]) -> dict[Path, int]:
    """The size of each file. Links count, as they do for a web server, but each folder is entered once."""
    files: dict[Path, int] = {}
    entered = set()
    folders = [root]
    while folders:
        folder = folders.pop()
        if (real := folder.resolve()) in entered:
            skipped["links to a folder that is listed already"] += 1
            continue
        entered.add(real)
        for path in sorted(folder.iterdir(), reverse=True):
            if path.name.startswith((".", "@eaDir")) or path.name == "lost+found":
                skipped["hidden"] += 1
            elif path.is_dir():
                folders.insert(0 if path.is_symlink() else len(folders), path)  # a folder's own name wins over a link
            elif path.is_file() and (size := path.stat().st_size):
                files[path] = size
            else:
                skipped["empty, or broken links"] += 1
    return files


def _read_manifest(path: Path, files: dict[Path, int]) -> _Manifest:
    if files[path] > MAX_MANIFEST_BYTES:
        return _Manifest(set(), None, "manifests that are too large")
    try:
        text = decode(path.read_bytes(), path.name)
    except UserError:
        return _Manifest(set(), None, "manifests that are not UTF-8")
    return _read_hls(path, text) if path.suffix.lower() == ".m3u8" else _read_dash(path, text)


def _read_hls(path: Path, text: str) -> _Manifest:
    if "#EXT-X-" not in text:
        return _Manifest(set(), None, "playlists of other files")
    parts = {_beside(path, line or attribute) for line, attribute in _HLS_URI.findall(text)} - {path}
    lengths = [float(length) for length in re.findall(r"#EXTINF:\s*(\d{1,9}(?:\.\d+)?)", text)]
    live = lengths and "#EXT-X-ENDLIST" not in text and "#EXT-X-PLAYLIST-TYPE:VOD" not in text
    return _Manifest(parts, round(sum(lengths), 3) or None, "live streams" if live else "")


def _read_dash(path: Path, text: str) -> _Manifest:
    if "MPD" not in text:
        return _Manifest(set(), None, "not videos")
    references = [(attribute or element).strip() for attribute, element in _DASH_URI.findall(text)]
    parts = set()
    for base in {"", *(reference for reference in references if reference.endswith("/") and ":" not in reference)}:
        for reference in set(references):
            if "$" not in reference:
                parts.add(_beside(path, base + reference))
            elif not re.search(r":|^/|\.\./", base + reference):
                parts.update(path.parent.glob(re.sub(r"(?:\$[^$]*\$|\*)+", "*", unquote(base + reference))))
    length = _DASH_DURATION.search(text)
    try:
        seconds = sum(float(n or 0) * s for n, s in zip(length.groups(), (3600, 60, 1), strict=True)) if length else 0
    except ValueError:
        seconds = 0
    return _Manifest(parts - {path}, round(seconds, 3) or None, "live streams" if 'type="dynamic"' in text else "")


def _beside(manifest: Path, reference: str) -> Path:
    return Path(os.path.normpath(manifest.parent / unquote(reference.strip().partition("?")[0])))


def _top_manifests(manifests: dict[Path, _Manifest], parts: set[Path], skipped: Counter[str]) -> list[Path]:
    """The manifests that no other names. Where HLS and DASH describe the same files, the HLS one is the video."""
    tops: list[Path] = []
    taken: set[Path] = set()
    for path in sorted(manifests.keys() - parts, key=lambda path: (path.suffix.lower(), path)):
        family = [manifests[path], *(manifests[part] for part in manifests[path].parts if part in manifests)]
        media = {part for manifest in family for part in manifest.parts if part.suffix.lower() in (".m4s", ".mp4")}
        if fault := next((manifest.fault for manifest in family if manifest.fault), ""):
            skipped[fault] += 1
        elif path.suffix.lower() == ".mpd" and media & taken:
            skipped["DASH manifests of a video that is listed as HLS"] += 1
        else:
            tops.append(path)
            taken |= media if path.suffix.lower() == ".m3u8" else set()
    return tops


def _duration(path: Path, manifests: dict[Path, _Manifest]) -> float | None:
    family = [path, *(manifests[path].parts & manifests.keys())]
    return max((manifests[manifest].duration or 0 for manifest in family), default=0) or None


def _name(path: Path, root: Path) -> tuple[str, ...]:
    """The folders and the name of a video. `Film/master.m3u8` is named after its folder."""
    folders = path.relative_to(root).parts[:-1]
    if path.suffix.lower() in MANIFESTS and NAMELESS_MANIFEST.fullmatch(path.name):
        return folders or (root.name,)
    return (*folders, path.stem)


def _unique_ids(names: dict[Path, tuple[str, ...]], root: Path) -> dict[Path, str]:
    """Letters, digits and hyphens. Videos that would share an id each get a mark of their own path."""
    slugs = {path: "-".join(re.findall(r"[^\W_]+", tidy(" ".join(name).lower())))[:120] for path, name in names.items()}
    uses = Counter(slugs.values())
    for path, slug in slugs.items():
        if uses[slug] > 1 or not slug:
            slugs[path] = f"{slug or 'video'}_{hashlib.sha256(os.fsencode(path.relative_to(root))).hexdigest()[:8]}"
    return slugs


def _episode(name: tuple[str, ...]) -> tuple[str, int | None]:
    """A series that the file's name leaves out is the nearest folder that is not a season's."""
    for depth in range(len(name) - 1, max(len(name) - 3, -1), -1):
        series, episode = split_episode(name[depth])
        if episode is not None:
            folders = (as_words(folder) for folder in reversed(name[:depth]) if not _SEASON_FOLDER.fullmatch(folder))
            return tidy(series or next(folders, "Untitled")), episode
    return _numbered(name)


def _numbered(name: tuple[str, ...]) -> tuple[str, int | None]:
    """A bare number is an episode's in a season's folder, after the word for one, or after the name of its folder."""
    *folders, file = map(as_words, name)
    season = _SEASON_FOLDER.fullmatch(folders[-1]) if folders else None
    show = next((folder for folder in reversed(folders) if not _SEASON_FOLDER.fullmatch(folder)), "")
    file = re.sub(r"^\[[^]]*\] *", "", file)  # the group that released it
    prefix = re.sub(r" \(\d{4}\)$", "", show)
    named = re.match(rf"{re.escape(prefix)}(?: \(\d{{4}}\))?(?=[ -])", file, re.IGNORECASE) if prefix else None
    found = _NUMBER.match(file, named.end() if named else 0)
    if not found or not (season or (show and found["word"]) or (named and found["number"] not in _HEIGHTS)):
        return "", None
    return tidy(show or "Untitled"), (int(season[1] or 0) if season else 0) * SEASON + int(found["number"])
