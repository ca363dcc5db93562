"""Clips in DASH, which the demo has no use for."""

from pathlib import Path

from edged.demo.clips import SEGMENT_SECONDS, ffmpeg


def make_dash(source: Path, folder: Path, *options: object) -> Path:
    """Cut an MP4 into static DASH in `folder`, and return the manifest. `options` go to ffmpeg's DASH muxer."""
    folder.mkdir(parents=True, exist_ok=True)
    ffmpeg(
        *("-i", source.resolve(), "-c", "copy", "-f", "dash", "-seg_duration", SEGMENT_SECONDS),
        *(*options, "manifest.mpd"),
        folder=folder,
    )
    return folder / "manifest.mpd"
