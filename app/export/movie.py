"""Writes a looping movie, in the formats that Pillow supports."""

import os
import threading
from collections.abc import Sequence

from PIL import Image

from napari_maxtree.base.memory import require_memory
from napari_maxtree.export.figure import format_of
from napari_maxtree.export.figure_marks import Size
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.tree.catalog import Cancelled

MOVIE_FORMATS = {".gif": "GIF", ".webp": "WEBP", ".png": "PNG"}
FRAME_MILLISECONDS = 50

_BYTES_A_PIXEL = 9  # Pillow's frames take 4, and its writers copy them
_PALETTE_FRAMES = 6


def check_movie(path: str | os.PathLike[str], size: Size, frames: int) -> None:
    """Raise an error for a movie that cannot be written, before its frames are drawn."""
    format_of(path, MOVIE_FORMATS)
    needed = _BYTES_A_PIXEL * size[0] * size[1] * frames
    require_memory(needed, "this movie", "choose a smaller size or fewer frames")


def save_movie(
    path: str | os.PathLike[str], frames: Sequence[Image.Image], cancel: threading.Event | None = None
) -> None:
    kind = format_of(path, MOVIE_FORMATS)
    first, *rest = _in_one_palette(frames) if kind == "GIF" else frames
    with atomic_path(path) as draft:
        first.save(
            draft, kind, save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0, quality=90
        )
        if cancel is not None and cancel.is_set():
            raise Cancelled("cancelled")


def _in_one_palette(frames: Sequence[Image.Image]) -> list[Image.Image]:
    """Give colour frames one shared palette, to avoid flicker. Grey frames keep all their shades."""
    if all(red == green == blue for red, green, blue in (frame.split() for frame in frames)):
        return [frame.convert("L") for frame in frames]
    some = frames[:: -(-len(frames) // _PALETTE_FRAMES)]
    width, height = frames[0].size
    sheet = Image.new("RGB", (width, height * len(some)))
    for index, frame in enumerate(some):
        sheet.paste(frame, (0, index * height))
    palette = sheet.quantize(256, Image.Quantize.MAXCOVERAGE)
    return [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
