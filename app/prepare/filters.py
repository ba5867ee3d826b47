"""Smoothing, background removal and tubeness: checked functions over the kernels."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.arrays import foreground, workers_for
from napari_maxtree.base.checks import check_image, check_same_shape, check_spacing
from napari_maxtree.base.memory import require_memory
from napari_maxtree.base.volume import Spacing, Volume, unpack
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.prepare.box import sweep_box
from napari_maxtree.kernels.prepare.gaussian import gaussian, reach_of
from napari_maxtree.kernels.prepare.hessian import raise_to_tubeness, tube_reach_of
from napari_maxtree.kernels.prepare.tiles import Box
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.prepare.levels import as_levels, dtype_range

_WIDEST_SIGMA = 1000  # in voxels: more is a mistake of units, and would take hours


def smooth(
    image: Volume | ArrayLike,
    sigma: float | Sequence[float],
    spacing: Spacing = None,
    *,
    region: Volume | ArrayLike | None = None,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """Smooth an image with a Gaussian.

    Parameters
    ----------
    image
        2-D or 3-D. It is mirrored at its border.
    sigma
        In the spacing's unit: one for all axes, or one for each.
    spacing
        The voxel size along each axis, or one for all. By default the Volume's, or 1.
    region
        Non-zero inside. Voxels outside, like NaN and infinite ones, keep their values and affect no other.
    threads, cancel
        As in `MaxTree`.

    Returns
    -------
    numpy.ndarray
        The smoothed image, as float32.

    Examples
    --------
    >>> mt.smooth(mt.Volume([[0, 0, 100, 0, 0]], spacing=0.5), sigma=0.5).round()
    array([[ 6., 24., 40., 24.,  6.]], dtype=float32)
    """
    voxels, spacing = unpack(image, spacing)
    image = check_image(voxels)
    return smoothed(image, sigma, spacing, _inside(region, image), workers_for(threads, cancel))


def smoothed(
    image: np.ndarray,
    sigma: float | Sequence[float],
    spacing: Any,
    inside: np.ndarray | None,
    workers: Workers,
    dtype: Any = np.float32,
    step: float = 0,
) -> np.ndarray:
    """`smooth`, rounded as by `as_levels`."""
    sigmas = _in_voxels(sigma, check_spacing(spacing, image.ndim), "sigma")
    require_memory(image.size * np.dtype(dtype).itemsize, "smoothing", "crop or downsample the image")
    volume, usable = as_volume(image), _usable(image, inside)
    result = np.empty(volume.shape, dtype) if usable is None else volume.astype(dtype, order="C")

    def store(box: Box, values: np.ndarray) -> None:
        where: Any = True if usable is None else usable[box]
        np.copyto(result[box], as_levels(values, result.dtype, step), "unsafe", where)

    gaussian(volume, [0.0, *sigmas][-3:], usable, workers, store)
    return result.reshape(image.shape)


def tubeness(
    image: Volume | ArrayLike,
    scales: float | Sequence[float],
    spacing: Spacing = None,
    dark: bool = False,
    *,
    region: Volume | ArrayLike | None = None,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """Measure how much each voxel looks like the middle of a tube, or in 2-D of a line.

    Parameters
    ----------
    image, spacing, region, threads, cancel
        As in `smooth`.
    scales
        Gaussian sigmas in the spacing's unit. A tube responds best at about 0.7 times its radius, with about
        a third of its contrast.
    dark
        Find dark tubes instead of bright ones.

    Returns
    -------
    numpy.ndarray
        The largest response over the scales, as float32 from 0 up. It is 0 outside the region.

    Examples
    --------
    >>> image = np.zeros((9, 9))
    >>> image[4] = 100
    >>> int(mt.tubeness(image, scales=[1, 2])[:, 0].argmax())
    4
    """
    voxels, spacing = unpack(image, spacing)
    image = check_image(voxels)
    return tube_measure(image, scales, spacing, dark, _inside(region, image), workers_for(threads, cancel))


def tube_measure(
    image: np.ndarray, scales: Any, spacing: Any, dark: bool, inside: np.ndarray | None, workers: Workers
) -> np.ndarray:
    steps = check_spacing(spacing, image.ndim)
    if np.ndim(scales) > 1 or not np.size(scales) or 0 in np.ravel(scales).tolist():
        raise ValueError(f"the scales must be one or more numbers above 0, not {scales!r}")
    all_sigmas = [_in_voxels(scale, steps, "a scale") for scale in np.ravel(scales).tolist()]
    require_memory(4 * image.size, "tubeness", "crop or downsample the image")
    volume, usable = as_volume(image), _usable(image, inside)
    best = np.zeros(volume.shape, np.float32)
    for sigmas in all_sigmas:
        raise_to_tubeness(best, volume, sigmas[-2:] if len(volume) == 1 else sigmas, dark, usable, workers)
    if usable is not None:
        best[~usable] = 0
    return best.reshape(image.shape)


def without_background(
    image: np.ndarray,
    radii: Sequence[int],
    dark: bool,
    inside: np.ndarray | None,
    workers: Workers,
) -> np.ndarray:
    """Apply a top-hat with a box of these radii. The background's lowest level is added back.

    The background is the opening by that box: all that the box fits into. With ``dark`` it is the closing.
    The box may hang over a region's edge, so that a rim which only slopes towards the edge is background.
    """
    require_memory(3 * image.nbytes, "removing the background", "crop or downsample the image")
    background, (extreme, opposite) = before_sweeping(image, dark, inside), background_extremes(dark)
    for each in extreme, opposite:
        sweep_box(as_volume(background), [0, *radii][-3:], each, workers)
    level = extreme.reduce(background, None, where=_where(image, inside), initial=_neutral(image, dark))
    return less_background(image, background, level, inside)


def background_extremes(dark: bool) -> tuple[np.ufunc, np.ufunc]:
    """Return the two box filters that, applied in turn, give the background."""
    return (np.fmax, np.fmin) if dark else (np.fmin, np.fmax)


def before_sweeping(image: np.ndarray, dark: bool, inside: np.ndarray | None) -> np.ndarray:
    """Copy the image, with a neutral value outside the region and where it is not finite."""
    copy = np.array(image, image.dtype.newbyteorder("="), order="C")
    if (usable := _usable(image, inside)) is not None:
        as_volume(copy)[~usable] = _neutral(image, dark)
    return copy


def less_background(
    image: np.ndarray, background: np.ndarray, level: Any, inside: np.ndarray | None
) -> np.ndarray:
    """``image - background + level``. Integers may wrap around on the way, and come out right."""
    result, where = np.array(image, background.dtype, order="C"), _where(image, inside)
    values, background = (each.view("u1") if each.dtype == bool else each for each in (result, background))
    np.subtract(values, background, out=values, where=where)
    np.add(values, values.dtype.type(level), out=values, where=where)
    return result


def smoothing_reach(sigma: float, spacing: Sequence[float]) -> list[int]:
    """How many voxels away, along each axis, smoothing reads."""
    return [reach_of(each) for each in _in_voxels(sigma, tuple(spacing), "sigma")]


def tube_reach(scales: Sequence[float], spacing: Sequence[float]) -> list[int]:
    """How many voxels away, along each axis, the tube measure reads."""
    return [tube_reach_of(each) for each in _in_voxels(max(scales), tuple(spacing), "a scale")]


def _neutral(image: np.ndarray, dark: bool) -> Any:
    return dtype_range(image.dtype)[not dark]


def _where(image: np.ndarray, inside: np.ndarray | None) -> Any:
    """`_usable`, as a ufunc takes it."""
    usable = _usable(image, inside)
    return True if usable is None else usable.reshape(image.shape)


def _inside(region: Any, image: np.ndarray) -> np.ndarray | None:
    return None if region is None else foreground(check_same_shape(region, image.shape, "region"))


def _usable(image: np.ndarray, inside: np.ndarray | None) -> np.ndarray | None:
    """The finite voxels inside, as a volume; None if that is all of them."""
    if image.dtype.kind == "f" and not np.isfinite([image.min(), image.max()]).all():
        inside = np.isfinite(image) if inside is None else inside & np.isfinite(image)
    return None if inside is None else as_volume(inside)


def _in_voxels(length: Any, spacing: tuple[float, ...], name: str) -> list[float]:
    try:
        sigmas = np.asarray(length, np.float64) / spacing
    except (TypeError, ValueError):
        sigmas = np.array(np.nan)
    if sigmas.ndim != 1 or not np.all(sigmas >= 0):
        raise ValueError(f"{name} must be a number from 0 up, not {length!r}")
    if sigmas.max() > _WIDEST_SIGMA:
        raise ValueError(f"{name} of {length} is {sigmas.max():,.0f} voxels; give it in the spacing's unit")
    return sigmas.tolist()
