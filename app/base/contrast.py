"""Contrast limits."""

from typing import Literal

import numpy as np

# How a volume is looked at: the brightest or the darkest voxel of each ray, or with None in slices.
Projection = Literal["max", "min"] | None

_RAYS, _VOXELS = 8192, 16_384  # in a sample
_HUGE = 1e300
# The share of the values that may lie far out. A projection gathers the bright ones, so it has more.
_OUTLIERS, _OUTLIERS_IN_SLICES = 0.01, 0.003
_HEADROOM = 0.2  # how far the limits lie beyond the rest, as a share of its range
_FEW = 200  # the fewest values to take a quantile of
# In Hounsfield units.
_AIR, _LUNG, _SOFT_TISSUE = (-1100, -800), (-900, -500), -150.0
CT_WINDOWS = {
    "Soft tissue": (-160.0, 240.0),
    "Vessels": (-100.0, 600.0),
    "Lung": (-1350.0, 150.0),
    "Bone": (-500.0, 1300.0),
    "Brain": (0.0, 80.0),
}


def finite_range(values: np.ndarray) -> tuple[float, float]:
    """The lowest and highest finite value, moved apart if they are equal."""
    low, high = float(values.min()), float(values.max())
    if not np.isfinite([low, high]).all():
        finite = np.isfinite(values)
        low = float(values.min(where=finite, initial=np.inf))
        high = float(values.max(where=finite, initial=-np.inf))
    if low > high:
        return 0.0, 1.0
    return (low, high) if low < high else (low, low + max(1.0, abs(low)))


def display_limits(
    image: np.ndarray,
    projection: Projection = None,
    span: tuple[float, float] | None = None,
    rays: np.ndarray | None = None,
) -> tuple[float, float]:
    """Choose the values to draw black and white, from a sample of an image whose range is ``span``.

    They are that range, unless outliers or the air in a CT would leave the rest with little contrast.
    ``rays`` are `sample_rays`, if those are at hand.
    """
    low, high = span = span or finite_range(image)
    stride = max(1, round((image.size / _VOXELS) ** (1 / image.ndim)))
    voxels = _finite(image[tuple(slice(min(stride, size) // 2, None, stride) for size in image.shape)])
    if rays is None and projection and image.ndim == 3:
        rays = sample_rays(image, projection)
    shown = voxels if rays is None else rays
    share = _OUTLIERS if projection else _OUTLIERS_IN_SLICES
    if projection == "min":
        high, low = (-each for each in _without_outliers(-shown, -voxels, share, -high, -low))
    elif low < _AIR[1] and _is_body_in_air(shown, voxels):
        low, high = _without_outliers(shown, np.empty(0), _OUTLIERS, _SOFT_TISSUE, high)
    else:
        low, high = _without_outliers(shown, voxels, share, low, high)
    return (low + 0.0, high + 0.0) if low < high else span


def haze_level(rays: np.ndarray, darkest: bool) -> float:
    """The value that three quarters of `sample_rays` pass: what is left of the tissue."""
    return _quantile(rays, 0.75 if darkest else 0.25) if rays.size else float("nan")


def _finite(values: np.ndarray) -> np.ndarray:
    values = values.astype(np.float64).ravel()
    return values[np.abs(values) < _HUGE]


def sample_rays(image: np.ndarray, projection: Projection) -> np.ndarray:
    """Some rows of a volume's projection."""
    step = max(1, image.shape[1] * image.shape[2] // _RAYS)
    rows = image[:, min(step, image.shape[1]) // 2 :: step]
    highest, lowest = (np.fmax, np.fmin) if image.dtype.kind == "f" else (np.maximum, np.minimum)
    return _finite((highest if projection == "max" else lowest).reduce(rows, axis=0))


def _without_outliers(
    shown: np.ndarray, voxels: np.ndarray, share: float, low: float, high: float
) -> tuple[float, float]:
    """Narrow the limits. The background may fill most of a picture, so only brighter values set white."""
    floor = _quantile(voxels, share) if voxels.size >= _FEW else low
    bright = shown[shown > floor]
    if bright.size < _FEW:
        return low, high
    ceiling = _quantile(bright, 1 - share)
    room = _HEADROOM * (ceiling - floor)
    return max(low, floor - room), min(high, ceiling + room)


def _quantile(values: np.ndarray, share: float) -> float:
    return float(np.sort(values)[int(share * values.size)])  # quicker than a partition, with so many ties


def _is_body_in_air(shown: np.ndarray, voxels: np.ndarray) -> bool:
    """Whether the values are a CT's, and what is shown of the body is soft tissue and bone, not lung."""

    def count(values: np.ndarray, above: float, below: float = np.inf) -> int:
        return int(np.count_nonzero((values > above) & (values < below)))

    tissue = count(shown, _SOFT_TISSUE)
    has_air = count(voxels, *_AIR) > 0.01 * voxels.size
    return has_air and tissue > 0.1 * shown.size and count(shown, *_LUNG) < 0.25 * tissue
