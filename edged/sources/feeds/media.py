"""Which of an item's files is played, or why none is."""

import re
from urllib.parse import unquote

from edged.sources.describe import NO_MEDIA
from edged.sources.feeds.feed import FeedItem
from edged.sources.renditions import ListedFile, best

YOUTUBE = "YouTube's, whose feeds have no playable URL"
PEERTUBE = "PeerTube's, with no playable URL in this feed: give the address of the channel's page instead"

# PeerTube remuxes such a file for each request, slowly and without ranges, and counts it as a download.
_GENERATED = re.compile(r"/download/+videos/+generate/", re.IGNORECASE)
_PEERTUBE_PAGE = re.compile(r"/w/[1-9A-HJ-NP-Za-km-z]{21,22}$|/videos/watch/[0-9a-f-]{36}$")
_NEVER_MEDIA = re.compile(r"html|torrent")
_PLAIN_FILE = re.compile(r"^[^?]*/[^/?:%]+\.(?:mp3|m4a)$", re.IGNORECASE)  # no wiki's File:a.mp3, no a.mp3?preview
_SOUND = re.compile(r"audio|(?<![a-z])(?:mp3|mpeg3|m4a|aac|opus|flac)|/(?:mpeg|ogg)$")
_PICTURES = re.compile(r"video|(?<![a-z])(?:mp4|m4v|webm|quicktime|matroska)")


def choose(item: FeedItem, max_height: int) -> tuple[ListedFile | None, str]:
    """The file, or else the reason."""
    files = [_retyped(file) for file in item.renditions]
    generated = [file for file in files if _GENERATED.search(unquote(file.url))]
    chosen = best([file for file in files if file not in generated], max_height)
    lost_its_pictures = chosen and chosen.form == "audio" and any(file.form == "video" for file in generated)
    if chosen and not lost_its_pictures:
        return chosen, ""
    if generated or _PEERTUBE_PAGE.search(item.page) or _PEERTUBE_PAGE.search(item.entry.id):
        return None, PEERTUBE
    return None, YOUTUBE if item.entry.id.startswith("yt:video:") else NO_MEDIA


def _retyped(file: ListedFile) -> ListedFile:
    """Where the type is misspelt or says little, the address tells what the file is, or else a word of the type."""
    file = file._replace(url=file.url.strip())
    written = file.media_type.lower()
    if "html" in written and _PLAIN_FILE.search(file.url):  # the publisher's tool once got an error page
        file, written = file._replace(media_type=""), ""
    if file.form or _NEVER_MEDIA.search(written):
        return file
    path, _, query = file.url.partition("#")[0].partition("?")
    if path.lower().endswith((".torrent", ".jpg", ".jpeg", ".png", ".pdf")):
        return file
    # As in play.php?file=crabs.mp3. A picture of a video may be named so too.
    in_query = [] if written.startswith("image") else [pair.partition("=")[2] for pair in query.split("&")]
    forms = (ListedFile(name).form for name in (path.partition(";")[0], *map(unquote, in_query)))
    form = next((form for form in forms if form in ("audio", "video")), "")
    form = form or ("audio" if _SOUND.search(written) else "video" if _PICTURES.search(written) else "")
    return file._replace(media_type=f"{form}/unknown") if form else file
