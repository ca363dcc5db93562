"""NFO files: the XML in which Kodi, and Jellyfin after it, keep the description of a video or a show."""

import re
from collections.abc import Sequence

from lxml import etree

from edged.web.video import LibraryVideo
from edged.web.wording import date_of

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# Jellyfin draws a plot as Markdown with HTML, where a picture would be loaded from the provider while browsing.
_MARKUP = re.compile(r"(<)(?=[A-Za-z/!?])|(!)(?=\[)")


def film(video: LibraryVideo, site: str) -> bytes:
    root = _described("movie", video.title, video.id, video, "premiered")
    _add_picture(root, video, site, "poster", "landscape")
    return _with_playing_facts(root, video)


def episode(video: LibraryVideo, site: str) -> bytes:
    root = _described("episodedetails", video.own_title, video.id, video, "aired")
    _add(root, "showtitle", video.show)
    _add(root, "season", video.season)
    _add(root, "episode", video.episode)
    _add_picture(root, video, site, "thumb")
    return _with_playing_facts(root, video)


def show(episodes: Sequence[LibraryVideo], key: str, site: str) -> bytes:
    root = _described("tvshow", episodes[0].show, key, episodes[0], "premiered")
    _add_picture(root, next((video for video in episodes if video.thumbnail), episodes[0]), site, "poster", "landscape")
    return _written(root)


def _described(kind: str, title: str, key: str, video: LibraryVideo, date_tag: str) -> etree._Element:
    root = etree.Element(kind)
    _add(root, "title", title)
    _add(root, "uniqueid", key, type="edged", default="true")
    _add(root, "lockdata", "true")  # or Jellyfin would look the title up online
    if video.released is not None and (date := date_of(video.released)):
        _add(root, date_tag, date.date().isoformat())
        _add(root, "year", date.year)
    _add(root, "genre", video.category)
    _add(root, "studio", video.channel)
    return root


def _with_playing_facts(root: etree._Element, video: LibraryVideo) -> bytes:
    _add(root, "plot", _MARKUP.sub("\\1\\2\N{WORD JOINER}", _NOT_XML.sub(" ", video.description)))
    if video.duration:
        _add(root, "runtime", max(round(video.duration / 60), 1))
        stream = etree.SubElement(etree.SubElement(etree.SubElement(root, "fileinfo"), "streamdetails"), "video")
        _add(stream, "durationinseconds", round(video.duration))
    return _written(root)


def _add_picture(root: etree._Element, video: LibraryVideo, site: str, *aspects: str) -> None:
    for aspect in aspects if video.thumbnail else ():
        _add(root, "thumb", site + video.thumbnail, aspect=aspect)


def _add(parent: etree._Element, name: str, value: object, **attributes: str) -> None:
    if value not in ("", None):
        etree.SubElement(parent, name, attributes).text = _NOT_XML.sub(" ", str(value))


def _written(root: etree._Element) -> bytes:
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, standalone=True, pretty_print=True)
