"""The report's small pictures of a scan: a projection and a slice, each with the mask as a second layer."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from napari_maxtree.base.segments import Segment, colour_of
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.levels import sample
from napari_maxtree.prepare.preparation import slice_axis
from napari_maxtree.prepare.region import bounds
from napari_maxtree.recipe.recipe import Recipe

_SIDE = 480
_PALETTE = np.array([Segment(1, "", colour_of(label)).rgb for label in range(10)]) * 255
_FILL, _OUTLINE = 70, 235  # opacities


def pictures_of(
    pipeline: Pipeline, recipe: Recipe, labels: np.ndarray, title: str, outlined: bool
) -> list[dict[str, str]]:
    """Each has a ``caption``, and ``grey`` and ``mask`` as data URLs. They show the box around the region."""
    inside, dark = pipeline.inside(recipe), recipe.mask_is_dark
    box = () if inside is None else bounds(inside)
    image, labels, inside = pipeline.image[box], labels[box], None if inside is None else inside[box]
    if image.ndim == 2:
        return [_picture(title or "Image", image, labels, inside, pipeline.spacing, outlined)]
    axis = slice_axis(pipeline.spacing)
    steps = [step for at, step in enumerate(pipeline.spacing) if at != axis]
    image, labels = np.moveaxis(image, axis, 0), np.moveaxis(labels, axis, 0)
    inside = None if inside is None else np.moveaxis(inside, axis, 0)
    projection = np.full(image.shape[1:], np.nan, np.float32)
    for at, plane in enumerate(image):
        (np.fmin if dark else np.fmax)(projection, plane, out=projection, where=inside is None or inside[at])
    counts = np.cumsum([np.count_nonzero(each) for each in labels])
    at = int(np.searchsorted(counts, counts[-1] / 2)) if counts[-1] else len(image) // 2
    number, flip = at + (box[axis].start if box else 0), slice(None, None, -1 if axis else 1)  # z points up
    views = [
        ("Projection", projection, labels.max(axis=0), None, False),
        (f"Slice {number}", image[at], labels[at], None if inside is None else inside[at], True),
    ]
    return [
        _picture(
            f"{name} {title}".strip(),
            grey[flip],
            mask[flip],
            None if within is None else within[flip],
            steps,
            lines,
        )
        for name, grey, mask, within, lines in views
    ]


def _picture(
    caption: str,
    image: np.ndarray,
    labels: np.ndarray,
    inside: np.ndarray | None,
    steps: Sequence[float],
    outlined: bool,
) -> dict[str, str]:
    extent = np.multiply(image.shape, steps)
    size = tuple(np.ceil(_SIDE * extent / extent.max()).astype(int).tolist()[::-1])
    values = sample(image.astype(np.float32), inside)
    low, high = np.quantile(values, (0.002, 0.998))
    shades = np.nan_to_num((image.astype(np.float32) - low) / (high - low or 1)).clip(0, 1)
    shades = shades if inside is None else np.where(inside, shades, shades / 3)
    grey = Image.fromarray(np.rint(255 * shades).astype(np.uint8)).resize(size, Image.Resampling.BILINEAR)
    colours = np.where(labels != 0, np.nan_to_num(labels).astype(np.int64) % 10 + 1, 0).astype(np.uint8)
    colours = np.asarray(Image.fromarray(colours).resize(size, Image.Resampling.NEAREST))
    padded = np.pad(colours, 1, "edge")
    around = [padded[1:-1, :-2], padded[1:-1, 2:], padded[:-2, 1:-1], padded[2:, 1:-1]]
    is_edge = (np.array(around) != colours).any(axis=0) & (colours != 0)
    overlay = Image.fromarray(colours + 10 * is_edge.astype(np.uint8))
    opacities = [_FILL // 2] * 10 + [_OUTLINE] * 10 if outlined else [2 * _FILL] * 10 + [2 * _FILL] * 10
    palette = np.column_stack([np.vstack([[0, 0, 0], _PALETTE, _PALETTE]), [0, *opacities]])
    overlay.putpalette(palette.astype(np.uint8).tobytes(), "RGBA")
    return {"caption": caption, "grey": _url(grey, "jpeg"), "mask": _url(overlay, "png")}


def _url(picture: Image.Image, kind: str) -> str:
    content = io.BytesIO()
    picture.save(content, kind)
    return f"data:image/{kind};base64,{base64.b64encode(content.getvalue()).decode()}"
