"""Generated thumbnails: hills under a sun, in a channel's colours."""

import colorsys
import io
import math
import random
from functools import lru_cache

from PIL import Image, ImageDraw, ImageOps

WIDTH, HEIGHT = 480, 270
RIDGES = 4


@lru_cache(512)
def thumbnail(channel: str, number: int) -> bytes:
    """A JPEG."""
    chance = random.Random(number)
    hue = random.Random(channel).random() + chance.uniform(-0.09, 0.09)

    def colour(turn: float, lightness: float, saturation: float = 0.55) -> tuple[int, int, int]:
        red, green, blue = colorsys.hls_to_rgb((hue + turn) % 1, lightness, saturation)
        return int(255 * red), int(255 * green), int(255 * blue)

    dusk = chance.uniform(0.25, 0.6)
    sky = Image.linear_gradient("L").resize((1, HEIGHT))
    picture = ImageOps.colorize(sky, colour(0, dusk), colour(0.14, dusk + 0.35, 0.8))
    picture = picture.resize((WIDTH, HEIGHT), Image.Resampling.NEAREST)
    pen = ImageDraw.Draw(picture)
    sun = (chance.uniform(0.1, 0.9) * WIDTH, chance.uniform(0.2, 0.45) * HEIGHT)
    pen.circle(sun, chance.uniform(18, 50), colour(0.16, 0.92, 0.9))
    for ridge in range(RIDGES):
        level = HEIGHT * (0.55 + 0.11 * ridge)
        waves = [(chance.uniform(4, 40) / k, k * chance.uniform(0.005, 0.012), chance.uniform(0, 7)) for k in (1, 2, 5)]
        line = [(x, level + sum(a * math.sin(x * f + p) for a, f, p in waves)) for x in range(0, WIDTH + 1, 12)]
        pen.polygon([*line, (WIDTH, HEIGHT), (0, HEIGHT)], colour(-0.02 * ridge, 0.42 - 0.1 * ridge, 0.4))
    picture.save(output := io.BytesIO(), "JPEG", quality=85)
    return output.getvalue()
