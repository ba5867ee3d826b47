"""Reasons not to trust a mask, in sentences."""

import numpy as np

from napari_maxtree.mask.mask import Mask

_NEARLY_FULL = 0.9  # as a share of the region


def mask_warnings(mask: Mask, inside: np.ndarray | None, dark: bool) -> list[str]:
    whole, size = ("image", mask.binary.size) if inside is None else ("region", np.count_nonzero(inside))
    share = mask.voxels / size
    if not share:
        return [f"The mask is empty: {why_empty(mask, dark)}."]
    if share > _NEARLY_FULL and mask.labels.dtype == bool:
        return [f"The mask fills {share:.0%} of the {whole}: check its threshold, and bright or dark."]
    return []


def why_empty(mask: Mask, dark: bool) -> str:
    if mask.level is None:
        return "every voxel is zero"
    return f"no voxel is {'below' if dark else 'above'} the threshold, {mask.level:g}"
