"""Reasons not to trust a mask, in sentences."""

from collections.abc import Sequence

import numpy as np

from napari_maxtree.kernels.mask import UNIT, ZERO
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask.lumens import is_hollow
from napari_maxtree.mask.mask import Mask
from napari_maxtree.mask.pieces import is_tubular, measure_pieces
from napari_maxtree.mask.recognition import mask_method
from napari_maxtree.mask.settings import Masking

# As shares of the region.
_NEARLY_FULL, _NEARLY_EMPTY = 0.6, 1e-4
_FRAGMENT = 8  # a piece of vessel shorter than this many of its widths
_THINNEST = 2.4  # voxels across
_SPECK = 8  # voxels
_BARELY = 0.3  # of a score's unit


def mask_warnings(
    mask: Mask,
    masking: Masking,
    image: np.ndarray,
    inside: np.ndarray | None,
    spacing: Sequence[float],
    dark: bool,
    task: str | None,
    workers: Workers,
) -> list[str]:
    """``image`` is the filtered one."""
    whole, size = ("image", mask.binary.size) if inside is None else ("region", np.count_nonzero(inside))
    share = mask.voxels / size
    if not share:
        return [f"The mask is empty: {why_empty(mask, dark)}."]
    if share > _NEARLY_FULL and mask.labels.dtype == bool:
        return [f"The mask fills {share:.0%} of the {whole}: check its threshold, and bright or dark."]
    if task in (None, "none", "vessels") and is_hollow(mask.binary, spacing, workers):
        return [
            "Some vessels are hollow, so only their walls are measured: fill them, as --fill-lumens does."
        ]
    if masking.takes_as_is:
        is_grey = not masking.keeps_labels and mask_method(image) is None and np.ptp(image[mask.binary]) > 0
        return (
            ["This is no mask, and all of it that is not zero was taken: set a threshold."] if is_grey else []
        )

    pieces, warnings = measure_pieces(mask.binary, spacing), []
    seeks_vessels = masking.is_automatic and "vessels" in (masking.method, task)
    if seeks_vessels and not is_tubular(pieces):
        return [f"No vessels were found: only {pieces.tube_share:.0%} of the mask is shaped like tubes."]
    if seeks_vessels and share < _NEARLY_EMPTY:
        warnings.append(
            f"The mask is nearly empty, at {100 * share:.1g}% of the {whole}: vessels may be missing."
        )
    if _is_mostly_noise(mask, masking, pieces.sizes):
        warnings.append("The mask may be mostly noise: most of it barely stands out, or lies in specks.")
    is_fragment = pieces.lengths < _FRAGMENT * pieces.width * min(spacing)
    if (
        seeks_vessels
        and is_fragment.sum() > 10
        and (broken := pieces.sizes[is_fragment].sum() / pieces.sizes.sum()) > 0.4
    ):
        warnings.append(
            f"The mask falls into fragments, which hold {broken:.0%} of it: counts of branches are unsure."
        )
    if seeks_vessels and pieces.width < _THINNEST:
        warnings.append(
            f"The vessels are about {pieces.width:.1f} voxels wide, too thin for their radii to be measured."
        )
    return warnings


def why_empty(mask: Mask, dark: bool) -> str:
    if mask.level is not None:
        return f"no voxel is {'below' if dark else 'above'} the threshold, {mask.level:g}"
    return (
        "nothing that the filter keeps stands out from the noise"
        if mask.is_automatic
        else "every voxel is zero"
    )


def _is_mostly_noise(mask: Mask, masking: Masking, sizes: np.ndarray) -> bool:
    if masking.is_automatic and mask.wall is not None and not masking.smoothing:
        return bool(np.median(mask.wall.values[mask.binary]) < ZERO + _BARELY * UNIT)
    return len(sizes) > 100 and sizes[sizes < _SPECK].sum() > sizes.sum() / 2
