"""The three ways in which a DASH representation addresses its segments: one file, a list, or a template."""

import copy
import math
import re
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from lxml import etree

from edged.fetch.failures import Unsupported
from edged.fetch.formats.media_types import segment_extension
from edged.fetch.formats.outline import Outline, Part
from edged.fetch.formats.rules import number
from edged.net.urls import resolve

Element: TypeAlias = etree._Element
ADDRESSING = ("SegmentTemplate", "SegmentList", "SegmentBase")
_ROUNDING_SECONDS = 0.2  # of a period's stated length: a segment that starts this near its end may or may not exist
_PLACEHOLDER = re.compile(r"\$(\w*)(?:%0([0-9]{1,2})d)?\$")


class Period(NamedTuple):
    start: float  # seconds
    duration: float


class _Segment(NamedTuple):
    number: int
    ticks: int  # its $Time$
    start: float  # seconds of the video
    end: float


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def children(element: Element, *names: str) -> list[Element]:
    return [child for child in element if local_name(child) in names]


def rewrite_segments(representation: Element, url: str, outline: Outline, track: int, period: Period) -> None:
    """Give `representation` all that it inherits, pointed at the edge, and put its files in the outline."""
    levels = [*reversed(list(representation.iterancestors())), representation]
    for level in levels:
        for base in children(level, "BaseURL")[:1]:  # the others are mirrors
            url = resolve(url, base.text or "")
    addressing = _merged_addressing(levels)
    for own in children(representation, "BaseURL", *ADDRESSING):
        representation.remove(own)
    rewriter = _Rewriter(representation, url, outline, track, period)
    if addressing is None:
        rewriter.single_file()
        return
    outline.expand(len(etree.tostring(addressing)))
    representation.append(addressing)
    rewriter.prerequisites(addressing)
    if local_name(addressing) == "SegmentTemplate":
        rewriter.template(addressing)
    elif local_name(addressing) == "SegmentList":
        rewriter.segment_list(addressing)
    else:
        rewriter.single_file()


def _merged_addressing(levels: list[Element]) -> Element | None:
    found = [element for level in levels for element in children(level, *ADDRESSING)]
    if not found:
        return None
    merged = copy.deepcopy(found[-1])
    for outer in reversed(found[:-1]):
        if outer.tag == merged.tag:
            for key, value in outer.items():
                merged.set(key, merged.get(key, value))
            own = {child.tag for child in merged}
            merged[:0] = [copy.deepcopy(child) for child in outer if child.tag not in own]
    return merged


def _integer(element: Element, attribute: str, default: int) -> int:
    text = element.get(attribute, str(default))
    number(text, attribute)
    return int(text.partition(".")[0])  # a $Time$ may have more digits than a float


def _segments(addressing: Element, period: Period) -> Iterator[_Segment]:
    scale = max(1, _integer(addressing, "timescale", 1))
    origin = _integer(addressing, "presentationTimeOffset", 0)
    steps = [step for timeline in children(addressing, "SegmentTimeline") for step in children(timeline, "S")]
    end = origin + (
        round(period.duration * scale) if steps else math.ceil((period.duration + _ROUNDING_SECONDS) * scale)
    )
    serial, ticks = _integer(addressing, "startNumber", 1), origin
    for index, step in enumerate(steps or [addressing]):
        ticks = _integer(step, "t", ticks)
        length = _integer(step, "d" if steps else "duration", max(1, end - origin))
        if length <= 0:
            raise Unsupported("the manifest has segments of no duration")
        count = _integer(step, "r", 0 if steps else -1) + 1
        if count <= 0:  # until the next step, or the end of the period
            until = _integer(steps[index + 1], "t", end) if index + 1 < len(steps) else end
            count = math.ceil((until - ticks) / length)
        for _ in range(count):
            start = period.start + max(0, ticks - origin) / scale
            yield _Segment(serial, ticks, start, start + length / scale)
            serial, ticks = serial + 1, ticks + length


class _Rewriter:
    def __init__(self, representation: Element, base: str, outline: Outline, track: int, period: Period) -> None:
        self._representation = representation
        self._base = base
        self._outline = outline
        self._track = track
        self._period = period
        self._needs: tuple[Part, ...] = ()

    def prerequisites(self, addressing: Element) -> None:
        for element in children(addressing, "Initialization", "RepresentationIndex"):
            self._need(element, "sourceURL", element.get("sourceURL"))

    def single_file(self) -> None:
        part = self._base_file()
        part.ranged = True
        self._outline.place(part, self._track, self._period.start, sum(self._period), self._needs)

    def segment_list(self, addressing: Element) -> None:
        entries = children(addressing, "SegmentURL")
        times = _segments(addressing, self._period)
        end = self._period.start
        for entry in entries:
            segment = next(times, None)
            start, end = (segment.start, segment.end) if segment else (end, end + 0.001)
            entry.attrib.pop("index", "")  # a separate index only saves the player a request
            if reference := entry.get("media"):
                part = self._outline.part(resolve(self._base, reference))
                entry.set("media", self._outline.path(part))
            else:
                part = self._base_file()
            self._outline.place(part, self._track, start, end, self._needs)

    def template(self, addressing: Element) -> None:
        for optional in ("index", "bitstreamSwitching"):
            addressing.attrib.pop(optional, "")
        self._need(addressing, "initialization", self._fill(addressing.get("initialization", "")))
        media = addressing.get("media", "")
        by_time = "$Time" in media
        stem, suffix = f"r{len(self._outline.parts)}-", segment_extension(media)
        addressing.set("media", f"{self._outline.prefix}{stem}${'Time' if by_time else 'Number'}${suffix}")
        parts = []
        for segment in _segments(addressing, self._period):
            url = resolve(self._base, self._fill(media, Number=segment.number, Time=segment.ticks))
            parts.append(self._outline.part(url, f"{stem}{segment.ticks if by_time else segment.number}{suffix}"))
            self._outline.place(parts[-1], self._track, segment.start, segment.end, self._needs)
        if len(parts) > 1 and not children(addressing, "SegmentTimeline"):
            parts[-1].optional = parts[-1].start > sum(self._period) - _ROUNDING_SECONDS

    def _need(self, element: Element, attribute: str, reference: str | None) -> None:
        if reference:
            part = self._outline.part(resolve(self._base, reference))
            element.set(attribute, self._outline.path(part))
            self._needs += (part,)
        elif element.get("range"):
            self._needs += (self._base_file(),)

    def _base_file(self) -> Part:
        """The file that the BaseURLs name, which the representation then names on the edge."""
        part = self._outline.part(self._base)
        if not children(self._representation, "BaseURL"):
            element = etree.Element(self._representation.tag.removesuffix("Representation") + "BaseURL")
            element.text = self._outline.path(part)
            later = children(self._representation, "SubRepresentation", *ADDRESSING)
            position = self._representation.index(later[0]) if later else len(self._representation)
            self._representation.insert(position, element)
        return part

    def _fill(self, template: str, **numbers: int) -> str:
        values = {
            "": "$",
            "RepresentationID": self._representation.get("id", ""),
            "Bandwidth": self._representation.get("bandwidth", ""),
            **{name: str(value) for name, value in numbers.items()},
        }
        for name, width in _PLACEHOLDER.findall(template):
            if name not in values:
                raise Unsupported("the manifest has a template with an unknown placeholder")
            self._outline.expand(len(values[name]) + int(width or 0))
        return _PLACEHOLDER.sub(lambda match: values[match[1]].zfill(int(match[2] or 0)), template)
