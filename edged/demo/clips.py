"""Playable test-pattern clips, made by the ffmpeg that the imageio-ffmpeg package carries."""

import subprocess
from pathlib import Path

import imageio_ffmpeg

from edged.errors import UserError

FRAMES_PER_SECOND = 15
SEGMENT_SECONDS = 1


def ffmpeg(*arguments: object, folder: Path | None = None) -> None:
    """Run ffmpeg to its end, in `folder` if one is given."""
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-y", "-loglevel", "error", *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if result.returncode:
        raise UserError(f"ffmpeg could not make a clip: {result.stderr.strip() or result.returncode}")


def make_mp4(path: Path, *, seconds: float = 4, variant: int = 0, height: int = 180, index_first: bool = True) -> Path:
    """H.264 and AAC, with a key frame at each segment boundary. Each `variant` has its own colours and pitch."""
    path.parent.mkdir(parents=True, exist_ok=True)
    width = 2 * round(height * 8 / 9)
    picture = f"testsrc2=size={width}x{height}:rate={FRAMES_PER_SECOND},hue=h={variant * 47 % 360}"
    ffmpeg(
        *("-f", "lavfi", "-i", picture),
        *("-f", "lavfi", "-i", f"sine=frequency={220 + 20 * (variant % 30)}:sample_rate=22050,volume=0.2"),
        *("-t", seconds, "-c:v", "libx264", "-preset", "ultrafast", "-crf", 30, "-pix_fmt", "yuv420p", "-threads", 1),
        *("-g", FRAMES_PER_SECOND * SEGMENT_SECONDS, "-sc_threshold", 0, "-c:a", "aac", "-b:a", "24k"),
        *(("-movflags", "+faststart") if index_first else ()),
        path.resolve(),
    )
    return path


def make_hls(source: Path, folder: Path, *options: object, fmp4: bool = False) -> Path:
    """Cut an MP4 into HLS in `folder`, and return the top playlist. `options` go to ffmpeg's HLS muxer."""
    folder.mkdir(parents=True, exist_ok=True)
    ffmpeg(
        *("-i", source.resolve(), "-c", "copy", "-f", "hls", "-hls_time", SEGMENT_SECONDS),
        *("-hls_playlist_type", "vod", "-hls_segment_type", "fmp4" if fmp4 else "mpegts"),
        *("-master_pl_name", "master.m3u8", *options, "media.m3u8"),
        folder=folder,
    )
    return folder / "master.m3u8"
