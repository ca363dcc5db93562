"""Static DASH manifests (ISO/IEC 23009-1): which representations stay, and that nothing else names a URI."""

import re

from lxml import etree

from edged.fetch.failures import Unsupported
from edged.fetch.formats.dash_segments import ADDRESSING, Element, Period, children, local_name, rewrite_segments
from edged.fetch.formats.outline import MAX_PLAYLISTS, Outline
from edged.fetch.formats.rules import DRM, LIVE, Rendition, RenditionRule, names_uri, number, picture_side

MAX_DEPTH = 16
MAX_ELEMENTS = 200_000
_XLINK = "{http://www.w3.org/1999/xlink}href"
# Each of these has the player call someone.
_CALLS_OUT = {"Location", "PatchLocation", "UTCTiming", "Metrics", "ContentSteering", "BitstreamSwitching"}
_CALLING_SCHEMES = ("urn:mpeg:dash:event:", "urn:mpeg:dash:urlparam:", "urn:dvb:dash:fontdownload:")
_IDENTIFIERS = {"schemeIdUri", "profiles", "schemaLocation"}  # spelt as URIs, and never fetched
_ORDINARY_COLOUR = {  # BT.709
    (f"urn:mpeg:mpegB:cicp:{name}", "1")
    for name in ("ColourPrimaries", "TransferCharacteristics", "MatrixCoefficients")
}
_DURATION = re.compile(r"P(?:0+Y)?(?:0+M)?(?:([0-9.]+)D)?(?:T(?:([0-9.]+)H)?(?:([0-9.]+)M)?(?:([0-9.]+)S)?)?")


def rewrite_dash(data: bytes, url: str, outline: Outline, rule: RenditionRule) -> bytes:
    root = _parse(data)
    for element, period in _periods(root):
        for track, representation in enumerate(_keep_chosen(element, rule)):
            rewrite_segments(representation, url, outline, track, period)
    for element in list(root.iter("{*}MPD", "{*}Period", "{*}AdaptationSet")):
        for inherited in children(element, "BaseURL", *ADDRESSING):
            element.remove(inherited)
    _remove_uris(root, outline.prefix)
    return etree.tostring(root, xml_declaration=True, encoding="utf-8")


def _parse(data: bytes) -> Element:
    if data.count(b"<") > 2 * MAX_ELEMENTS:
        raise Unsupported(f"the manifest has more than {MAX_ELEMENTS:,} elements")
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    try:
        root = etree.fromstring(data.lstrip(), parser)
    except etree.XMLSyntaxError:
        raise Unsupported("the origin sent markup that is neither a video nor a well-formed DASH manifest") from None
    if local_name(root) != "MPD":
        raise Unsupported("the origin sent a page or a list that is not a DASH manifest")
    if getattr(root.getroottree().docinfo, "doctype", ""):
        raise Unsupported("the manifest has a DOCTYPE, and XML entities are not allowed")
    if root.xpath("/*" * (MAX_DEPTH + 1)):
        raise Unsupported(f"the manifest is nested more than {MAX_DEPTH} deep")
    if root.get("type", "static") != "static":
        raise Unsupported(LIVE)
    if root.find(".//{*}ContentProtection") is not None:
        raise Unsupported(DRM)
    for remote in root.iter("{*}Period", "{*}AdaptationSet", "{*}SegmentList"):
        if remote.get(_XLINK) and not len(remote):
            raise Unsupported("the manifest leaves part of itself to a remote element (xlink)")
    return root


def _seconds(text: str | None) -> float | None:
    if text is None:
        return None
    match = _DURATION.fullmatch(text.strip())
    if not match:
        raise Unsupported("the manifest has a malformed duration")
    units = zip(match.groups("0"), (86400, 3600, 60, 1), strict=True)
    return sum(number(count, "duration") * seconds for count, seconds in units)


def _periods(root: Element) -> list[tuple[Element, Period]]:
    elements = children(root, "Period")
    starts = [_seconds(element.get("start")) for element in elements]
    # A recording cut from a broadcast keeps the broadcast's clock, and its length may then count from its own start.
    clock = first = next(iter(starts), None) or 0.0
    length = _seconds(root.get("mediaPresentationDuration")) or 0
    ends = [*starts[1:], length if length > max(filter(None, starts), default=0) else first + length]
    periods = []
    for element, end in zip(elements, ends, strict=False):
        start = max(clock, _seconds(element.get("start")) or 0)
        duration = _seconds(element.get("duration")) or (end or 0) - start
        if duration <= 0:
            raise Unsupported("the manifest does not say how long a period is")
        periods.append((element, Period(start - first, duration)))
        clock = start + duration
    return periods


def _inherited(representation: Element, attribute: str) -> str:
    return next((value for e in (representation, *representation.iterancestors()) if (value := e.get(attribute))), "")


def _kind(representation: Element) -> str:
    kind = _inherited(representation, "contentType") or _inherited(representation, "mimeType").partition("/")[0]
    return kind or ("video" if _inherited(representation, "height") else "")


def _keep_chosen(period: Element, rule: RenditionRule) -> list[Element]:
    """Leave one video representation, which comes first, and one of each audio and subtitle set. Thumbnails go."""
    sets = {element: children(element, "Representation") for element in children(period, "AdaptationSet")}
    videos = [offer for offers in sets.values() for offer in offers if _kind(offer) == "video"]
    others = [offers for offers in sets.values() if offers and _kind(offers[0]) not in ("video", "image")]
    chosen = [group[rule.choose([_rendition(offer) for offer in group])] for group in (videos, *others) if group]
    by_id = {offer.get("id"): offer for offers in sets.values() for offer in offers}
    for offer in chosen:  # it grows as the layers under a representation are found
        layers = (by_id.get(name) for name in offer.get("dependencyId", "").split())
        chosen += dict.fromkeys(layer for layer in layers if layer is not None and layer not in chosen)
        if len(chosen) > MAX_PLAYLISTS:
            raise Unsupported(f"the manifest has more than {MAX_PLAYLISTS} tracks")
    kept = set(chosen)
    for element, offers in sets.items():
        for offer in offers:
            if offer not in kept:
                element.remove(offer)
        if kept.isdisjoint(offers):
            period.remove(element)
    return chosen


def _rendition(representation: Element) -> Rendition:
    height = picture_side(_inherited(representation, "width"), _inherited(representation, "height") or "0", "height")
    bitrate = number(_inherited(representation, "bandwidth") or "0", "bandwidth")
    # A player must ignore what has an essential property that it does not know, such as a trick mode's.
    levels = (representation, *representation.iterancestors("{*}AdaptationSet"))
    is_special = bool(representation.get("dependencyId")) or any(
        (child.get("schemeIdUri", ""), child.get("value")) not in _ORDINARY_COLOUR
        for level in levels
        for child in children(level, "EssentialProperty")
    )
    return Rendition(height, bitrate, _inherited(representation, "codecs"), is_special)


def _remove_uris(element: Element, prefix: str) -> None:
    """Remove each attribute and element that still names a URI which is not the edge's."""
    for key, value in element.items():
        name = str(key).rpartition("}")[2]
        is_ours = re.fullmatch(re.escape(prefix) + r"[\w$.-]+", str(value))
        if name not in _IDENTIFIERS and not is_ours and (name == "href" or names_uri(f"{name}={value!s}")):
            del element.attrib[key]
    element.text, element.tail = (None if names_uri(text or "") else text for text in (element.text, element.tail))
    for child in list(element):
        calls_out = local_name(child) in _CALLS_OUT or child.get("schemeIdUri", "").startswith(_CALLING_SCHEMES)
        if calls_out or (names_uri(child.text or "") and not len(child)):
            element.remove(child)
        else:
            _remove_uris(child, prefix)
