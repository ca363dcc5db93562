"""HLS playlists (RFC 8216), line by line, so that whatever is not understood stays as it was."""

import re
from urllib.parse import parse_qsl

from edged.fetch.failures import Unsupported
from edged.fetch.formats.media_types import segment_extension
from edged.fetch.formats.outline import Outline, Part
from edged.fetch.formats.rules import (
    DRM,
    LIVE,
    MAX_MANIFEST_BYTES,
    Rendition,
    RenditionRule,
    names_uri,
    number,
    picture_side,
)
from edged.fetch.formats.sniff import NOT_A_MANIFEST
from edged.net.urls import resolve

_VARIANT = "#EXT-X-STREAM-INF"
_I_FRAMES = "#EXT-X-I-FRAME-STREAM-INF"
_SESSION_KEY = "#EXT-X-SESSION-KEY"  # only a hint: the media playlists name the key again
_ATTRIBUTE = re.compile(r'\s*([A-Za-z0-9_-]+)=("[^"]*"|[^",]*+)\s*(?:,|\Z)')
_VARIABLE = re.compile(r"\{\$([A-Za-z0-9_-]+)\}")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_MAX_LINE = 64 << 10


class _Tag:
    """A tag with an attribute list."""

    def __init__(self, line: str) -> None:
        self.name, _, text = line.partition(":")
        self._attributes: dict[str, str] = {}
        position = 0
        while position < len(text):
            match = _ATTRIBUTE.match(text, position)
            if not match:
                raise Unsupported(f"the playlist has a malformed {self.name} tag")
            self._attributes[match[1]], position = match[2], match.end()

    def get(self, name: str, default: str = "") -> str:
        return self._attributes.get(name, default).strip().strip('"')

    def rendition(self) -> Rendition:
        across, _, down = self.get("RESOLUTION", "0x0").lower().rpartition("x")
        side = picture_side(across, down, "RESOLUTION")
        bitrate, is_hdr = number(self.get("BANDWIDTH", "0"), "BANDWIDTH"), self.get("VIDEO-RANGE", "SDR") != "SDR"
        return Rendition(side, bitrate, self.get("CODECS"), is_hdr)

    def line(self, uri: str | None = None) -> str:
        """The tag with `uri` for its own, and without any other attribute that names one."""
        pairs = (
            f'URI="{uri}"' if uri and name == "URI" else f"{name}={value}"
            for name, value in self._attributes.items()
            if (uri and name == "URI") or not names_uri(f"{name}={value}")
        )
        return f"{self.name}:{','.join(pairs)}"


class HlsRewriter:
    """Rewrites the playlists of one video: first the top one, then each of `outline.playlists`."""

    def __init__(self, outline: Outline, rule: RenditionRule) -> None:
        self._outline = outline
        self._rule = rule
        self._top_variables: dict[str, str] | None = None
        self._subtitles: set[str] = set()  # the URLs of their playlists
        self._rewritten = 0

    def rewrite(self, data: bytes, url: str) -> bytes:
        lines, variables = self._read(data, url)
        is_top = self._top_variables is None
        if is_top:
            self._top_variables = variables
        if not any(_name(line) == _VARIANT for line in lines):
            named = "" if is_top else self._outline.playlists[self._rewritten - 1].url  # before redirects
            lines = self._media_playlist(lines, url, ".vtt" if named in self._subtitles else ".ts")
        elif is_top:
            lines = self._master_playlist(lines, url)
        else:
            raise Unsupported("the master playlist names another master playlist")
        self._rewritten += 1
        return "".join(f"{line}\n" for line in lines).encode(errors="surrogateescape")

    def _read(self, data: bytes, url: str) -> tuple[list[str], dict[str, str]]:
        """The lines, with their variables filled in: left to the player, a variable could spell a URI."""
        text = _decode(data)
        if not re.search(r"(?m)^[ \t]*#EXT(M3U|-X-)", text):
            raise Unsupported(NOT_A_MANIFEST)
        lines = ["#EXTM3U"]  # scripts leave it out, or print something before it
        variables: dict[str, str] = {}
        length = 0
        for written in re.split(r"\r\n|\r|\n", text):
            line = _fill(written.strip(), variables)
            length += len(line)
            if length > MAX_MANIFEST_BYTES or _CONTROL.search(line):
                raise Unsupported("the playlist is too long or has control characters")
            if _name(line) == "#EXT-X-DEFINE":
                variables.update(self._definition(_Tag(line), url))
            elif not line.startswith("#EXTM3U"):
                lines.append(line)
        return _without_drm(lines), variables

    def _definition(self, tag: _Tag, url: str) -> dict[str, str]:
        sources = {
            "NAME": {tag.get("NAME"): tag.get("VALUE")},
            "IMPORT": self._top_variables or {},
            "QUERYPARAM": dict(parse_qsl(url.partition("?")[2].replace("+", "%2B"))),
        }
        defined = {name: values[name] for key, values in sources.items() if (name := tag.get(key)) and name in values}
        if any(character in value for value in defined.values() for character in '\r\n"'):
            raise Unsupported("a variable of the playlist holds a line break or a quote")
        return defined

    def _master_playlist(self, lines: list[str], url: str) -> list[str]:
        """Keep one variant, with all its audio and subtitles, and one I-frame list."""
        uri_lines = _variant_uri_lines(lines)
        chosen = self._choose(lines, list(uri_lines), self._rule)
        variant = _Tag(lines[chosen])
        kept = {chosen: variant.line(), uri_lines[chosen]: self._playlist_path(url, lines[uri_lines[chosen]])}
        if i_frames := [index for index, line in enumerate(lines) if _name(line) == _I_FRAMES]:
            i_frames = [self._choose(lines, i_frames, RenditionRule(variant.rendition().height or None))]
        for index, line in enumerate(lines):
            name = _name(line)
            if name == "#EXT-X-MEDIA":
                tag = _Tag(line)
                if variant.get(tag.get("TYPE")) == tag.get("GROUP-ID"):
                    kept[index] = tag.line(tag.get("URI") and self._playlist_path(url, tag.get("URI")))
                    if tag.get("TYPE") == "SUBTITLES":
                        self._subtitles.add(resolve(url, tag.get("URI")))
                        if tag.get("LANGUAGE") and tag.get("FORCED") != "YES":
                            self._outline.subtitle_languages.add(tag.get("LANGUAGE").lower())
            elif name not in (_VARIANT, _I_FRAMES, _SESSION_KEY) and line[:1] in ("#", "") and not names_uri(line):
                kept[index] = line
        for index in i_frames:  # last, so that the files it shares stay in the variant's track
            tag = _Tag(lines[index])
            kept[index] = tag.line(self._playlist_path(url, tag.get("URI")))
        return [kept[index] for index in sorted(kept)]

    @staticmethod
    def _choose(lines: list[str], indexes: list[int], rule: RenditionRule) -> int:
        return indexes[rule.choose([_Tag(lines[index]).rendition() for index in indexes])]

    def _playlist_path(self, base: str, reference: str) -> str:
        return self._outline.path(self._outline.playlist(resolve(base, reference)))

    def _media_playlist(self, lines: list[str], url: str, usual: str) -> list[str]:
        if "#EXT-X-ENDLIST" not in lines and "#EXT-X-PLAYLIST-TYPE:VOD" not in lines:
            raise Unsupported(LIVE)
        track = _Track(self._outline, url, usual)
        rewritten = [track.rewrite(line) for line in lines]
        return [line for line in rewritten if line is not None]


class _Track:
    """Walks a media playlist, and remembers the tags that apply to the next segment."""

    def __init__(self, outline: Outline, url: str, usual: str) -> None:
        """`usual` is the extension of a segment whose URL has none of media: ffmpeg refuses it without."""
        self._outline = outline
        self._usual = usual
        self._url = url
        self._number = len(outline.tracks)
        self._clock = 0.0
        self._duration = 0.0
        self._is_gap = False
        self._needs: dict[str, Part] = {}  # by tag

    def rewrite(self, line: str) -> str | None:
        name = _name(line)
        if line and not line.startswith("#"):
            return self._segment(line)
        if name in ("#EXT-X-KEY", "#EXT-X-MAP"):
            return self._prerequisite(_Tag(line))
        if name == "#EXTINF":
            duration = re.split(r"[,\s]", line.partition(":")[2].strip())[0]
            self._duration = max(0, number(duration, "EXTINF"))
            return f"#EXTINF:{duration}," if names_uri(line) else line
        self._is_gap |= name == "#EXT-X-GAP"
        return None if names_uri(line) else line

    def _segment(self, reference: str) -> str:
        part = self._part(reference, self._usual)
        start, self._clock = self._clock, self._clock + max(self._duration, 0.001)
        self._outline.place(part, self._number, start, self._clock, tuple(self._needs.values()))
        part.optional, self._is_gap = self._is_gap, False
        return self._outline.path(part)

    def _prerequisite(self, tag: _Tag) -> str:
        is_map = tag.name == "#EXT-X-MAP"
        if is_map and self._usual == ".ts" and segment_extension(tag.get("URI")) != ".ts":
            self._usual = ".m4s"
        self._needs.pop(tag.name, None)
        uri = tag.get("URI")
        if re.fullmatch(r"data:[\w/;=+,%.-]*", uri):
            return tag.line(uri)
        if not uri:
            return tag.line()
        part = self._needs[tag.name] = self._part(uri, ".mp4" if is_map else ".key")
        return tag.line(self._outline.path(part))

    def _part(self, reference: str, usual: str) -> Part:
        url = resolve(self._url, reference)
        return self._outline.part(url, suffix=segment_extension(url, usual))


def _decode(data: bytes) -> str:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", errors="replace").strip()
    return data.decode("utf-8-sig", errors="surrogateescape").strip()


def _name(line: str) -> str:
    return line.partition(":")[0]


def _fill(line: str, variables: dict[str, str]) -> str:
    length = len(line) + sum(len(variables.get(name, "")) for name in _VARIABLE.findall(line))
    if length > _MAX_LINE:
        raise Unsupported(f"a line of the playlist is longer than {_MAX_LINE:,} characters")
    return _VARIABLE.sub(lambda match: variables.get(match[1], match[0]), line)


def _variant_uri_lines(lines: list[str]) -> dict[int, int]:
    """For the line of each variant's tag, the line of its URI."""
    found: dict[int, int] = {}
    tag = None
    for index, line in enumerate(lines):
        if _name(line) == _VARIANT:
            tag = index
        elif tag is not None and line and not line.startswith("#"):
            found[tag], tag = index, None
    if not found:
        raise Unsupported("the master playlist names no variant")
    return found


def _without_drm(lines: list[str]) -> list[str]:
    """A playlist may offer its key both as a plain file and through licence servers. Only the file may stay."""
    keys = {line: _Tag(line) for line in lines if _name(line) in ("#EXT-X-KEY", _SESSION_KEY)}
    licensed = {line for line, key in keys.items() if _needs_licence(key)}
    has_file = is_licensed = False  # among the keys that stand before one segment
    for line in (*lines, "the end"):
        if line in keys:
            has_file, is_licensed = has_file or line not in licensed, is_licensed or line in licensed
        elif line[:1] not in ("#", ""):
            if is_licensed and not has_file:
                raise Unsupported(DRM)
            has_file = is_licensed = False
    return [line for line in lines if line not in licensed]


def _needs_licence(key: _Tag) -> bool:
    is_known = key.get("METHOD", "NONE") in ("NONE", "AES-128", "AES-256-GCM", "SAMPLE-AES", "SAMPLE-AES-CTR")
    return not is_known or key.get("KEYFORMAT", "identity") != "identity" or key.get("URI").startswith("skd:")
