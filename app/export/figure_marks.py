"""Draws a picture's annotations: orientation letters, a scale bar and a colour key.

The canvas, figures and movies all draw the same small images.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from napari_maxtree.files.world import METRES

Size = tuple[int, int]  # width, height

# For the world's z, y and x: the letter of the negative end, and of the positive one.
_LETTERS = ("IS", "AP", "RL")
_WORTH_A_LETTER = 0.35  # the sine of about 20°
_METRIC = ("m", "mm", "µm", "nm")
_LONGEST_BAR = 0.25  # of the width


class Key(NamedTuple):
    """A bar of RGB colours from low to high, and two or more labels that are spread along it."""

    title: str
    colours: tuple[tuple[int, ...], ...]
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Marks:
    letters: tuple[str, ...] = ()  # at the left, right, top and bottom
    pixel: float | None = None  # the length of a pixel, for a scale bar
    unit: str | None = None
    key: Key | None = None


class Sprite(NamedTuple):
    image: Image.Image
    corner: tuple[int, int]


def edge_letters(right: ArrayLike, down: ArrayLike) -> tuple[str, ...]:
    """The orientation letters for `Marks`, from the unit vectors (z, y, x) of the picture's axes."""
    towards = -np.array(right), np.array(right), -np.array(down), np.array(down)
    return tuple(
        "".join(
            _LETTERS[axis][int(vector[axis] > 0)]
            for axis in np.argsort(-np.abs(vector), kind="stable")
            if abs(vector[axis]) > _WORTH_A_LETTER
        )
        for vector in towards
    )


def scale_bar(pixel: float, unit: str | None, most_pixels: float) -> tuple[float, str]:
    """The pixels and the label of the longest bar that fits and is 1, 2 or 5 times a power of ten."""
    longest = pixel * most_pixels
    power = 10.0 ** math.floor(math.log10(longest))
    length = max(digit * power for digit in (1, 2, 5) if digit * power <= longest * (1 + 1e-9))
    shown = length
    if unit in _METRIC:
        metres = length * METRES[unit]
        unit = next((each for each in _METRIC if metres >= 0.999 * METRES[each]), _METRIC[-1])
        shown = metres / METRES[unit]
    return length / pixel, f"{shown:.6g} {unit or 'px'}"


def sprites(marks: Marks, size: Size, text: int, on_light: bool = False) -> Iterator[Sprite]:
    """Draw the annotations for a picture of this size, in letters ``text`` pixels high."""
    (width, height), gap = size, text // 2
    for letter, (across, down) in zip(marks.letters, ((0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1)), strict=False):
        image = _label(letter, text, on_light)
        room = width - image.width - 2 * gap, height - image.height - 2 * gap
        yield Sprite(image, (gap + round(across * room[0]), gap + round(down * room[1])))
    if marks.pixel:
        length, label = scale_bar(marks.pixel, marks.unit, _LONGEST_BAR * width)
        image = _bar(round(length), label, text, on_light)
        yield Sprite(image, (width - image.width - gap, height - image.height - gap))
    if marks.key:
        image = _key(marks.key, round(0.36 * width), round(0.8 * text), on_light)
        yield Sprite(image, (gap, height - image.height - gap))


def draw_marks(page: Image.Image, marks: Marks, text: int, on_light: bool = False) -> None:
    for image, corner in sprites(marks, page.size, text, on_light):
        page.paste(image, corner, image)


@lru_cache(maxsize=32)
def font(size: int) -> ImageFont.FreeTypeFont:
    """Load matplotlib's font without its slow import. Pillow's own has no λ, µ or superscripts."""
    package = find_spec("matplotlib")
    assert package and package.origin
    path = Path(package.origin).with_name("mpl-data") / "fonts" / "ttf" / "DejaVuSans.ttf"
    if not path.exists():  # a distribution has moved it
        from matplotlib.font_manager import findfont

        path = Path(findfont("DejaVu Sans"))
    return ImageFont.truetype(path, max(size, 1))


class _Pen:
    """Draws on a transparent image, with a contrasting outline that shows on any background."""

    def __init__(self, width: float, height: float, text: int, on_light: bool) -> None:
        self.ink, self.rim = ("black", "white") if on_light else ("white", "black")
        self.edge = max(1, text // 14)
        self.image = Image.new("RGBA", (math.ceil(width) + 2 * self.edge, math.ceil(height) + 2 * self.edge))
        self._draw = ImageDraw.Draw(self.image)

    def write(self, words: str, x: float, y: float, size: int, anchor: str) -> None:
        place = x + self.edge, y + self.edge
        self._draw.text(
            place, words, self.ink, font(size), anchor, stroke_width=self.edge, stroke_fill=self.rim
        )

    def box(self, left: int, top: int, width: int, height: int) -> None:
        """Draw a filled box of exactly this many pixels."""
        corners = left, top, left + width + 2 * self.edge - 1, top + height + 2 * self.edge - 1
        self._draw.rectangle(corners, self.ink, self.rim, self.edge)


@lru_cache(maxsize=64)
def _label(words: str, text: int, on_light: bool) -> Image.Image:
    pen = _Pen(font(text).getlength(words), text, text, on_light)
    pen.write(words, 0, text / 2, text, "lm")
    return pen.image


def _bar(length: int, label: str, text: int, on_light: bool) -> Image.Image:
    width, thickness, top = (
        max(length, math.ceil(font(text).getlength(label))),
        max(2, text // 4),
        text * 5 // 4,
    )
    pen = _Pen(width, top + thickness, text, on_light)
    pen.write(label, width / 2, 0, text, "ma")
    pen.box((width - length) // 2, top, length, thickness)
    return pen.image


@lru_cache(maxsize=4)
def _key(key: Key, most_width: int, text: int, on_light: bool) -> Image.Image:
    width, line = max(1, min(most_width, 16 * text)), text * 4 // 3
    pen = _Pen(width, 3 * line, text, on_light)
    title = " ".join(key.title.split())
    pen.write(title, 0, 0, min(text, int(text * width / max(1, font(text).getlength(title)))), "la")
    stops, along = np.linspace(0, 1, len(key.colours)), np.linspace(0, 1, width)
    strip = np.column_stack([np.interp(along, stops, channel) for channel in np.transpose(key.colours)[:3]])
    bar = Image.fromarray(np.rint(strip).astype(np.uint8)[None]).resize((width, max(1, line * 2 // 3)))
    pen.image.paste(bar, (pen.edge, pen.edge + line + line // 6))
    for place, label in zip(np.linspace(0, 1, len(key.labels)), key.labels, strict=True):
        pen.write(label, place * width, 2 * line, text, {0: "la", 1: "ra"}.get(place, "ma"))
    return pen.image
