"""A program that draws each image that it is sent again, as a small JPEG.

Only pixels survive: no script, comment or second file hidden in the image reaches a browser. The decoders are C code
that reads the provider's bytes, so they run here, with a limit on memory, and not in the daemon.

Each message, in and out, is a length of four bytes and that many bytes. An empty answer means "no image".
"""

import io
import os
import resource
import sys
import warnings

from PIL import Image, ImageOps

FORMATS = ("JPEG", "PNG", "WEBP", "GIF")
BOX = (480, 360)
MAX_PIXELS = 10_000_000  # as decoded; a podcast's cover has up to 9 million
MAX_MEMORY = 400 << 20
QUALITY = 72


def shrunk(data: bytes) -> bytes:
    """Empty unless `data` is a whole image of a modest size."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data), formats=FORMATS) as image:
            image.draft("RGB", BOX)  # a JPEG is decoded at a fraction of its size
            if image.width * image.height > MAX_PIXELS:
                return b""
            small = image.convert("RGBA") if image.mode not in ("RGB", "RGBA") else image
            small.thumbnail(BOX)
            small = ImageOps.exif_transpose(small).convert("RGBA")
            canvas = Image.new("RGB", small.size, "white")
            canvas.paste(small, mask=small)
    except Exception:  # Pillow's decoders raise many kinds on broken input
        return b""
    canvas.save(out := io.BytesIO(), "JPEG", quality=QUALITY, optimize=True)
    return out.getvalue()


def main() -> None:
    os.nice(19)
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, MAX_MEMORY))
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    while length := requests.read(4):
        picture = shrunk(requests.read(int.from_bytes(length)))
        answers.write(len(picture).to_bytes(4) + picture)
        answers.flush()


if __name__ == "__main__":
    main()
