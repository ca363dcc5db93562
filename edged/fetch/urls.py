"""What a video and its parts are called on the edge."""

import base64
import re
from urllib.parse import quote

from edged.net.urls import split_reference

TOP = "top"  # the name of the part that a video's catalog URL gives
_EXTENSION = re.compile(r"\.[A-Za-z0-9]{1,6}\Z")


def extension(url: str) -> str:
    """Such as `.ts`, or nothing. Players go by it."""
    match = _EXTENSION.search(split_reference(url)[2])
    return match[0].lower() if match else ""


def parts_path(video: str) -> str:
    """Where a video's parts are served. The id is encoded so that no player can mistake it for a path."""
    return f"/s/{base64.urlsafe_b64encode(video.encode()).decode().rstrip('=')}/"


def video_of(key: str) -> str | None:
    """The id that `parts_path` encoded."""
    try:
        return base64.urlsafe_b64decode(key + "==").decode()
    except ValueError:
        return None


def video_path(video: str) -> str:
    # Players remove `.` and `..` from a URL, however they are escaped.
    return parts_path(video) + TOP if video in (".", "..") else f"/v/{quote(video, safe='')}"


def caption_name(number: int) -> str:
    """Of the part that holds `Entry.captions[number]`."""
    return f"caption{number}.vtt"


def caption_path(video: str, number: int) -> str:
    return parts_path(video) + caption_name(number)
