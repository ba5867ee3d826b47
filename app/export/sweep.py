"""A sweep of λ as pictures: a contact sheet of projections, or an animation of them."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageOps

from napari_maxtree.base.contrast import display_limits
from napari_maxtree.export.figure_facing import Turn
from napari_maxtree.export.figure_marks import Marks, draw_marks, font
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.filter.spectra import LogAxis, format_number
from napari_maxtree.tree.catalog import ATTRIBUTES, Cancelled
from napari_maxtree.tree.criteria import check_window
from napari_maxtree.tree.maxtree import MaxTree, MinTree

SWEEP_SUFFIXES = (".png", ".gif")
SHEET_STEPS = 7
ANIMATION_STEPS = 24

_MOST_STEPS = 200
# In pixels: the minimum and maximum of a picture's longer side, and the height of a line of text.
_SIDES = (384, 768)
_LINE = 26
_LETTER = 14
_GAP = 8
_PAPER = 32
_MILLISECONDS = 160
_PAUSE_MILLISECONDS = 1000


class _Tile(NamedTuple):
    picture: Image.Image
    caption: str
    grey_range: str


def check_sweep(
    path: str | os.PathLike[str],
    settings: FilterSettings,
    thresholds: Sequence[float] | None,
    steps: int | None,
) -> None:
    """Run those checks of `export_sweep` that need no tree."""
    if Path(path).suffix.lower() not in SWEEP_SUFFIXES:
        raise ValueError(f"{path}: must end in .png for a contact sheet, or .gif for an animation")
    if not settings.criteria:
        raise ValueError("a sweep needs a criterion whose threshold it can vary")
    count = steps if thresholds is None else len(thresholds)
    if count is not None and not 1 <= count <= _MOST_STEPS:
        raise ValueError(f"a sweep takes 1 to {_MOST_STEPS} thresholds, not {count}")
    for threshold in () if thresholds is None else thresholds:
        check_window(threshold, settings.criteria[0].upper)


def export_sweep(
    path: str | os.PathLike[str],
    tree: MaxTree,
    settings: FilterSettings,
    *,
    thresholds: Sequence[float] | None = None,
    steps: int | None = None,
    axis: int = 0,
    turn: Turn | None = None,
    unit: str = "",
    progress: Callable[[float], object] | None = None,
    cancel: threading.Event | None = None,
) -> None:
    """Draw the original, then the filter's result at each threshold of its first criterion.

    Without ``thresholds``, ``steps`` of them span the attribute's range. A volume is projected along
    ``axis``, and laid out by ``turn``. ``unit`` is the attribute's, for the captions.
    """
    check_sweep(path, settings, thresholds, steps)
    if axis not in range(3 if len(tree.shape) == 3 else 1):
        raise ValueError(f"a {len(tree.shape)}-D image cannot be projected along axis {axis}")
    is_animation = Path(path).suffix.lower() == ".gif"
    swept, *others = settings.criteria
    if thresholds is None:
        thresholds = _spread(tree, swept, steps or (ANIMATION_STEPS if is_animation else SHEET_STEPS))

    # What a Min-tree keeps is dark, but a residue is bright whichever the tree.
    is_dark = isinstance(tree, MinTree)
    tile = partial(_tile, spacing=tree.spacing, axis=axis, turn=turn or Turn())
    tiles = [tile(tree.paint(tree.level), is_dark, "original")]
    for done, threshold in enumerate(thresholds, 1):
        result = replace(settings, criteria=(replace(swept, threshold=threshold), *others)).apply(tree)
        caption = f"λ = {threshold:.10g} {unit}"
        tiles.append(tile(result, is_dark and not settings.residue, caption))
        if progress is not None:
            progress(done / len(thresholds))
        if cancel is not None and cancel.is_set():
            raise Cancelled("cancelled")

    title = f"{ATTRIBUTES[swept.attribute].label}, {settings.rule} rule"
    title += ", removed part" if settings.residue else ""
    with atomic_path(path) as draft:
        (_save_animation if is_animation else _save_sheet)(draft, title, tiles)


def _spread(tree: MaxTree, criterion: Criterion, steps: int) -> list[float]:
    """Up to ``steps`` round values, evenly spaced on the λ axis, short of both ends and any upper limit."""
    axis = LogAxis.of(tree, criterion.attribute)
    upper = math.inf if criterion.upper is None else criterion.upper
    exact = [axis.value(axis.position(upper) * step / (steps + 1)) for step in range(1, steps + 1)]
    if tree.attribute(criterion.attribute).dtype.kind in "iu":
        exact = sorted(set(map(math.ceil, exact)))
    for digits in range(2, 18):
        rounded = [float(f"{value:.{digits}g}") for value in exact]
        if len(set(rounded)) == len(set(exact)):
            break
    return sorted({min(value, upper) for value in rounded})


def _tile(
    image: np.ndarray, darkest: bool, caption: str, *, spacing: Sequence[float], axis: int, turn: Turn
) -> _Tile:
    """The projection in true proportions, with its own contrast: results can be very dim."""
    if image.ndim == 3:
        image = (np.fmin if darkest else np.fmax).reduce(image, axis)
        spacing = np.delete(spacing, axis).tolist()
    values = turn.apply(image).astype(np.float64)
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    if low < high:
        low, high = display_limits(values, "min" if darkest else "max", (low, high))
    values = np.nan_to_num(values, nan=low).clip(low, high)
    grey = (values / 2 - low / 2) / ((high / 2 - low / 2) or 1)  # halved, so that no difference overflows

    extent = np.multiply(image.shape, spacing)[:: -1 if turn.swapped else 1]
    height, width = np.maximum(1, np.rint(extent / extent.max() * np.clip(max(image.shape), *_SIDES)))
    picture = Image.fromarray(np.rint(255 * grey).astype(np.uint8))
    picture = picture.resize((int(width), int(height)), Image.Resampling.BILINEAR)
    if turn.letters:
        picture = ImageOps.expand(picture, _LINE)
        draw_marks(picture, Marks(turn.letters), _LETTER)
    return _Tile(picture, caption, f"grey {format_number(low)} to {format_number(high)}")


def _save_sheet(path: Path, title: str, tiles: list[_Tile]) -> None:
    rows = math.isqrt(len(tiles))
    _page(title, tiles, math.ceil(len(tiles) / rows)).save(path, "PNG")


def _save_animation(path: Path, title: str, tiles: list[_Tile]) -> None:
    first, *rest = (_page(title, [tile], 1) for tile in tiles)
    durations = [_PAUSE_MILLISECONDS, *[_MILLISECONDS] * (len(rest) - 1), _PAUSE_MILLISECONDS]
    first.save(path, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)


def _page(title: str, tiles: list[_Tile], columns: int) -> Image.Image:
    """A title over a grid of pictures, each with its caption and grey range below."""
    picture_width, picture_height = tiles[0].picture.size
    width, height = max(picture_width, _SIDES[0]), picture_height + _LINE + _GAP
    rows = math.ceil(len(tiles) / columns)
    page = Image.new("L", (_GAP + columns * (width + _GAP), _GAP + _LINE + rows * height), _PAPER)
    draw = ImageDraw.Draw(page)
    draw.text((_GAP, (_GAP + _LINE) / 2), title, 255, font(13), "lm")
    for index, tile in enumerate(tiles):
        row, column = divmod(index, columns)
        left, top = _GAP + column * (width + _GAP), _GAP + _LINE + row * height
        draw.rectangle((left, top, left + width - 1, top + picture_height - 1), 0)
        page.paste(tile.picture, (left + (width - picture_width) // 2, top))
        middle = top + picture_height + _LINE / 2 + 2
        draw.text((left, middle), tile.caption, 255, font(16), "lm")
        draw.text((left + width - 2 * _GAP, middle), tile.grey_range, 170, font(12), "rm")
    return page
