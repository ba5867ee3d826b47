"""Lays out a figure: the view on a page of a chosen size, with margins for its annotations."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from napari_maxtree.base.checks import either
from napari_maxtree.export.figure_marks import Marks, Size, draw_marks
from napari_maxtree.files.atomic import atomic_path

FIGURE_FORMATS = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF", ".jpg": "JPEG", ".jpeg": "JPEG"}
SIDES = (128, 8192)  # the minimum and maximum, in pixels

_OPTIONS: dict[str, dict[str, Any]] = {
    "PNG": {},
    "TIFF": {"compression": "tiff_adobe_deflate"},
    "JPEG": {"quality": 95},
}
_DPI = 300
_LINES_ACROSS = 36  # letters are 7 points high in a figure that is printed 90 mm wide


@dataclass(frozen=True)
class Page:
    """The layout of one or two pictures. Two are a stereo pair, each with its own annotations."""

    size: Size
    picture: Size
    corner: tuple[int, int]  # of a picture, within its share of the page
    text: int
    count: int = 1

    @classmethod
    def of(cls, aspect: float, width: int, height: int | None, marks: Marks, count: int = 1) -> "Page":
        """Lay out pictures ``aspect`` times as wide as high. With no ``height``, the page fits them."""
        for side in width, height or width:
            if not SIDES[0] <= side <= SIDES[1]:
                raise ValueError(
                    f"a picture's sides must be from {SIDES[0]} to {SIDES[1]} pixels, not {side}"
                )
        share = width // count
        text = max(8, round(min(share, 1.5 * (height or share)) / _LINES_ACROSS))
        rim = 2 * text if marks.letters else 0
        foot = 4 * text if marks.key else 5 * text // 2 if marks.pixel else rim
        most_height = height or min(SIDES[1], 2 * share)
        scale = max(1.0, min((share - 2 * rim) / aspect, most_height - rim - foot))
        picture = max(1, round(scale * aspect)), round(scale)
        height = height or picture[1] + rim + foot
        corner = (share - picture[0]) // 2, rim + (height - rim - foot - picture[1]) // 2
        return cls((width, height), picture, corner, text, count)

    def compose(
        self, pictures: list[np.ndarray], marks: Marks, across: float, paper: tuple[int, ...]
    ) -> Image.Image:
        """Draw the page. ``across`` is each picture's width in the pixels that ``marks`` is measured in."""
        marks = replace(marks, pixel=marks.pixel and marks.pixel * across / self.picture[0])
        page = Image.new("RGB", self.size, paper)
        for index, picture in enumerate(pictures):
            part = Image.new("RGB", (self.size[0] // self.count, self.size[1]), paper)
            part.paste(Image.fromarray(picture), self.corner)
            draw_marks(part, marks, self.text, on_light=sum(paper) > 384)
            page.paste(part, (index * part.width, 0))
        return page


def format_of(path: str | os.PathLike[str], formats: dict[str, str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in formats:
        raise ValueError(f"{path}: must end in {either(list(formats))}")
    return formats[suffix]


def save_figure(path: str | os.PathLike[str], page: Image.Image) -> None:
    kind = format_of(path, FIGURE_FORMATS)
    with atomic_path(path) as draft:
        page.save(draft, kind, dpi=(_DPI, _DPI), **_OPTIONS[kind])
