"""Subtitles that lie in files of their own. They are fetched for every member alike, and kept as WebVTT."""

import asyncio
import codecs
import re
from collections.abc import Awaitable, Callable, Sequence

from edged.fetch.failures import Failure, Rejected, Unsupported
from edged.fetch.members.download import Download
from edged.fetch.origin import backoff
from edged.fetch.origin.client import OriginClient
from edged.fetch.urls import caption_name
from edged.sources.entry import Caption

MAX_CAPTIONS = 32
CAPTION_NUMBERS = {caption_name(number): number for number in range(MAX_CAPTIONS)}
MAX_CAPTION_BYTES = 1 << 20
MAX_BYTES_A_VIDEO = 4 << 20  # they stay in memory until the video is whole
ATTEMPTS = 3  # no more, since the video is cached only after them
_TIME = r"(?:(\d{1,3}):)?(\d{1,2}):(\d{1,2})[.,](\d{1,3})"
_TIMING = re.compile(rf"[ \t]*{_TIME}[ \t]*-->[ \t]*{_TIME}(.*)", re.ASCII)
_SETTING = re.compile(r"(?:vertical|line|position|size|align):[\w.,%-]+")
_SRT_STYLING = re.compile(r"</?font[^>\n]{0,200}>|\{\\[^}\n]{0,200}\}", re.IGNORECASE)


def to_webvtt(data: bytes) -> bytes:
    """The cues of a WebVTT or SRT file. Nothing else is kept, since a style sheet can name an address."""
    lines = re.split(r"\r*\n|\r", _decode(data))
    cues: list[list[str]] = []
    is_in_cue = False
    for line in lines:
        if timing := _TIMING.fullmatch(line):
            if is_in_cue and cues[-1][-1].strip().isdecimal():  # this cue's number, with no blank line before it
                cues[-1].pop()
            times = f"{_timestamp(timing.groups()[:4])} --> {_timestamp(timing.groups()[4:8])}"
            cues.append([" ".join([times, *_SETTING.findall(timing[9][:200])])])
        elif is_in_cue and line.strip():
            cues[-1].append(_SRT_STYLING.sub("", line).replace("-->", "--&gt;") or " ")
        is_in_cue = bool(timing or (is_in_cue and line.strip()))
    if not cues and not lines[0].startswith("WEBVTT"):
        raise Unsupported("the captions are neither WebVTT nor SRT")
    return "".join("\n".join(block) + "\n\n" for block in [["WEBVTT"], *cues]).encode()


def _decode(data: bytes) -> str:
    """An SRT file names no encoding. Like players, take one that is not Unicode for Windows-1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _timestamp(fields: Sequence[str | None]) -> str:
    hours, minutes, seconds, fraction = (field or "0" for field in fields)
    return f"{hours:0>2}:{minutes:0>2}:{seconds:0>2}.{fraction:0<3}"


async def fetch_captions(
    captions: Sequence[Caption], client: OriginClient, download: Download, pace: Callable[[int], Awaitable[None]]
) -> None:
    """One that cannot be had is left out, and the video does without. So is one that its manifest has too."""
    for number, caption in enumerate(captions[:MAX_CAPTIONS]):
        if caption.language.lower() in download.subtitle_languages:
            continue
        room = min(MAX_CAPTION_BYTES, MAX_BYTES_A_VIDEO - sum(map(len, download.captions.values())))
        back_off = backoff.BackOff()
        for attempts_left in reversed(range(ATTEMPTS if caption_name(number) not in download.captions else 0)):
            try:
                data = await _read(caption.url, client, room, pace)
                download.captions[caption_name(number)] = await asyncio.to_thread(to_webvtt, data)
                download.news.send()
                break
            except (Unsupported, Rejected):
                break
            except Failure as failure:
                if not attempts_left or (wait := back_off.after(failure, 0)) is None:
                    break
                await asyncio.sleep(wait)
    download.has_all_captions = True
    download.news.send()


async def _read(url: str, client: OriginClient, room: int, pace: Callable[[int], Awaitable[None]]) -> bytes:
    data = bytearray()
    async with client.request(url, None) as reply:
        async for block in reply.blocks():
            data += block
            if len(data) > room:
                raise Unsupported("the captions are too large")
            await pace(len(block))
    return bytes(data)
