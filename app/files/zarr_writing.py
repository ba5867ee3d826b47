"""OME-Zarr 0.4, which every OME-Zarr viewer reads, and plain Zarr arrays."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import zarr

from napari_maxtree.base.contrast import finite_range
from napari_maxtree.base.segments import colour_of
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.files.world import geometry_text, unit_named

GEOMETRY = "napari-maxtree/geometry/1"  # OME-Zarr has no orientation, so this attribute holds the affine

_OME_UNITS = {
    "m": "meter",
    "cm": "centimeter",
    "mm": "millimeter",
    "µm": "micrometer",
    "nm": "nanometer",
    "Å": "angstrom",
    "inch": "inch",
}
_OVERVIEW_SIDE = 256  # the pyramid ends when no side is longer


def in_ome_order(volume: Volume) -> Volume:
    """The volume with axes in the order time, channel, space. Colours count as channels."""
    axes = volume.axes.replace("S", "C")
    if len(set(axes)) < len(axes):
        raise ValueError(f"OME-Zarr holds one axis of time and one of channels, not {volume.axes}")
    order = sorted(range(len(axes)), key=lambda axis: "TCZYX".index(axes[axis]))
    data = volume.data
    if order != sorted(order):
        import dask.array

        data = dask.array.asarray(data).transpose(order)
    return replace(volume, data=data, axes="".join(axes[axis] for axis in order))


def chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of the stored chunks of one time point and channel."""
    return tuple(min(size, 128 if len(shape) == 3 else 1024) for size in shape)


def open_finest(path: Path, volume: Volume, plain: bool) -> Any:
    """Create the finest level's array for such a volume, or open one that was begun earlier."""
    array = _open_array(path if plain else path / "0", volume, volume.data.shape, "a")
    if plain:
        array.attrs[GEOMETRY] = json.loads(geometry_text(volume))
    return array


def pyramid_steps(path: Path, volume: Volume) -> Iterator[list[Callable[[], None]]]:
    """For each coarser level, tasks that may run in parallel. The image's metadata is written last."""
    finer = zarr.open_array(path / "0", mode="r")
    leading = finer.ndim - len(volume.spacing)
    factors = [np.ones(len(volume.spacing), int)]
    while max(finer.shape[leading:]) > _OVERVIEW_SIDE:
        # An axis with a coarse step is halved only once the others are as coarse.
        sizes, steps = np.array(finer.shape[leading:]), factors[-1] * volume.spacing
        halving = np.where((sizes > 1) & (steps < 2 * steps[sizes > _OVERVIEW_SIDE].min()), 2, 1)
        shape = (*finer.shape[:leading], *(-(-sizes // halving)).tolist())
        coarser = _open_array(path / str(len(factors)), volume, shape, "w")
        factors.append(factors[-1] * halving)
        yield [
            partial(_shrink, finer, coarser, box, [1] * leading + halving.tolist()) for box in boxes(coarser)
        ]
        finer = coarser
    attributes = {"multiscales": [_multiscales(volume, factors)], GEOMETRY: json.loads(geometry_text(volume))}
    if volume.channel_names:
        attributes["omero"] = {"channels": _channels(volume.channel_names, finer)}
    zarr.open_group(path, mode="a", zarr_format=2).attrs.update(attributes)


def _channels(names: tuple[str, ...], coarsest: Any) -> list[dict[str, Any]]:
    """The specification has no name without a colour and a window."""
    low, high = finite_range(coarsest[(0,) * (coarsest.ndim - 4)] if coarsest.ndim > 4 else coarsest[...])
    window = {"min": low, "start": low, "end": high, "max": high}
    return [
        {"label": name, "color": colour_of(number)[1:].upper(), "window": window, "active": True}
        for number, name in enumerate(names, 1)
    ]


def boxes(array: Any) -> Iterator[tuple[slice, ...]]:
    """The index of each stored chunk."""
    along = [
        [slice(at, at + step) for at in range(0, size, step)]
        for size, step in zip(array.shape, array.chunks, strict=True)
    ]
    return product(*along)


def _open_array(path: Path, volume: Volume, shape: tuple[int, ...], mode: Any) -> Any:
    ndim = len(frame_shape(volume))
    return zarr.open_array(
        path,
        mode=mode,
        zarr_format=2,
        shape=shape,
        chunks=(1,) * (len(shape) - ndim) + chunk_shape(shape[-ndim:]),
        dtype=volume.data.dtype,
        fill_value=0,
        dimension_separator="/",
        compressor=numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE),
    )


def _shrink(finer: Any, coarser: Any, box: tuple[slice, ...], factors: list[int]) -> None:
    """Downsample by the maximum, so that a vessel one voxel wide still shows when zoomed out."""
    values = finer[
        tuple(slice(each.start * by, each.stop * by) for each, by in zip(box, factors, strict=True))
    ]
    for axis in np.flatnonzero(np.equal(factors, 2)):
        pairs = np.moveaxis(values, axis, 0)
        even, odd = pairs[::2].copy(order="K"), pairs[1::2]
        np.fmax(even[: len(odd)], odd, out=even[: len(odd)])
        values = np.moveaxis(even, 0, axis)
    coarser[box] = values


def _multiscales(volume: Volume, factors: list[np.ndarray]) -> dict[str, Any]:
    unit = _OME_UNITS.get(unit_named(volume.units) or "")
    kinds = {
        "T": {"type": "time"} | ({"unit": "second"} if volume.time_step else {}),
        "C": {"type": "channel"},
    }
    space = {"type": "space"} | ({"unit": unit} if unit else {})
    leading = [(volume.time_step or 1.0) if axis == "T" else 1.0 for axis in volume.axes if axis in kinds]

    def placing(factor: np.ndarray) -> list[dict[str, Any]]:
        origin = volume.affine[:-1, -1] + (factor - 1) / 2 * volume.spacing
        return [
            {"type": "scale", "scale": leading + (factor * volume.spacing).tolist()},
            {"type": "translation", "translation": [0.0] * len(leading) + origin.tolist()},
        ]

    return {
        "version": "0.4",
        "name": "image",
        "type": "maximum",
        "axes": [{"name": axis.lower()} | kinds.get(axis, space) for axis in volume.axes],
        "datasets": [
            {"path": str(level), "coordinateTransformations": placing(factor)}
            for level, factor in enumerate(factors)
        ],
    }
