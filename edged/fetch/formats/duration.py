"""How long a file plays, which is what lets members of unlike bitrate advance together."""

import re
import struct

NOMINAL_BYTES_A_SECOND = 256 << 10  # of a file that does not tell
_LEAST_RATE, _MOST_RATE = 1000, 50_000_000  # bytes a second; outside these, the duration is taken to be wrong
_MOVIE_HEADER = re.compile(rb"moov....mvhd(?:\0.{11}(.{4})(.{4})|\x01.{19}(.{4})(.{8}))", re.DOTALL)
_MATROSKA_DURATION = re.compile(rb"\x44\x89(?:\x84(.{4})|\x88(.{8}))", re.DOTALL)
_MATROSKA_SCALE = re.compile(rb"\x2a\xd7\xb1(?:\x83(.{3})|\x84(.{4}))", re.DOTALL)
_MP3_KILOBITS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)  # MPEG-1, layer III


def is_plausible(seconds: float | None, size: int | None) -> bool:
    return bool(seconds and size and _LEAST_RATE <= size / seconds <= _MOST_RATE)


def stated_seconds(data: bytes, size: int) -> float | None:
    """From the first bytes of an MP4, Matroska or MP3 file, or the start of the index at an MP4's end."""
    if data.startswith(b"\x1a\x45\xdf\xa3"):
        seconds = _of_matroska(data[:8192])
    elif match := _MOVIE_HEADER.search(data):
        scale, ticks = (int.from_bytes(group) for group in match.groups() if group is not None)
        seconds = ticks / scale if scale else None
    else:
        seconds = _of_mp3(data, size)
    return seconds if is_plausible(seconds, size) else None


def _of_matroska(head: bytes) -> float | None:
    if not (duration := _MATROSKA_DURATION.search(head)):
        return None
    ticks: float = struct.unpack(">f" if duration[1] else ">d", duration[1] or duration[2])[0]
    scale = _MATROSKA_SCALE.search(head)
    return ticks * (int.from_bytes(scale[1] or scale[2]) if scale else 1_000_000) / 1e9


def _of_mp3(head: bytes, size: int) -> float | None:
    """By the frame count in a Xing header, or else by the first frame's bitrate."""
    tag = 10 + sum(byte << 7 * (3 - n) for n, byte in enumerate(head[6:10])) if head.startswith(b"ID3") else 0
    frame = head[tag : tag + 64]
    if len(frame) < 64 or frame[:2] not in (b"\xff\xfb", b"\xff\xfa"):
        return None
    samples_a_second, kilobits = (44100, 48000, 32000, 0)[frame[2] >> 2 & 3], _MP3_KILOBITS[frame[2] >> 4]
    if samples_a_second and (xing := re.search(rb"(?:Xing|Info)\0\0\0.(.{4})", frame, re.DOTALL)):
        return int.from_bytes(xing[1]) * 1152 / samples_a_second
    return size / (125 * kilobits) if kilobits else None
