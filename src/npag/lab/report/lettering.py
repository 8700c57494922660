"""Text and colours for the pictures that are drawn with Pillow."""

import functools
import importlib.util
import math
from pathlib import Path
from typing import IO

import numpy as np
from PIL import Image, ImageDraw, ImageFont

# A picture has one byte a pixel: 0 is paper, then come the shades of blue, and then those of grey.
BLUE, GREY, BLACK = 127, 128, 255
GRID = GREY + 14
_PALETTE = np.concatenate([np.linspace((255, 255, 255), ink, 128) for ink in ((0, 114, 178), (0, 0, 0))])


def save(picture: Image.Image, path: Path | IO[bytes]) -> None:
    picture.putpalette(_PALETTE.round().astype(np.uint8).tobytes())
    picture.save(path, "png", compress_level=1)


def write(
    picture: Image.Image,
    text: str,
    x: float,
    y: float,
    size: int = 13,
    align: float = 0.5,
    upright: bool = False,
) -> None:
    """Write text centred on (x, y), or with `align=1` ending there."""
    letters = _letters(text, size, upright)
    stamp(picture, letters, (round(x - align * letters.width), round(y - letters.height / 2)))


@functools.lru_cache(256)
def _letters(text: str, size: int, upright: bool) -> Image.Image:
    font = _font(size)
    letters = Image.new("L", (math.ceil(font.getlength(text)) + 1, size + 4))
    ImageDraw.Draw(letters).text((0, 0), text, 255, font)
    letters = letters.point(lambda level: level and GREY + level // 2)
    return letters.transpose(Image.Transpose.ROTATE_90) if upright else letters


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Matplotlib's font, found without importing Matplotlib."""
    package = importlib.util.find_spec("matplotlib")
    folder = Path(str(package and package.origin)).parent
    for place in (folder / "mpl-data/fonts/ttf/DejaVuSans.ttf", "DejaVuSans.ttf"):  # the latter, the system's
        try:
            return ImageFont.truetype(place, size)
        except OSError:
            continue
    return ImageFont.load_default(size)


def stamp(picture: Image.Image, mark: Image.Image, corner: tuple[int, int]) -> None:
    picture.paste(mark, corner, mark.point([0] + [255] * 255))
