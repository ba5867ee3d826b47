"""OME-Zarr (0.1 to 0.5) and plain Zarr (2 and 3). The voxels stay on disk until they are used."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import zarr

from napari_maxtree.base.volume import SPACE, Volume, default_axes
from napari_maxtree.files import zarr_writing
from napari_maxtree.files.formats import is_zarr
from napari_maxtree.files.source import Source
from napari_maxtree.files.world import METRES, unit_named
from napari_maxtree.kernels.threads import parallel_map, thread_count

_SECONDS = {"millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0}
_PLAIN_SPACING = {"spacing": None, "resolution": None, "voxel_size": None, "element_size_um": "µm"}


def read(source: Source) -> Volume:
    """The finest level, as a Dask array. The stored arrays of all levels are left in ``source.levels``."""
    if not is_zarr(source.path):
        raise ValueError("it is not a Zarr folder, or not a finished one (it has no Zarr metadata)")
    found = _images_in(zarr.open(source.path.resolve(), mode="r"))
    if not found:
        raise ValueError("it holds no array of 2 or more axes")
    names = [f"{node.path or '/'} {getattr(node, 'shape', 'OME-Zarr')}" for node in found]
    node = found[source.choose_series(names)]
    source.is_plain_zarr = isinstance(node, zarr.Array)
    if source.is_plain_zarr:
        source.levels, volume = [node], _plain_volume(node)
    else:
        image = _multiscales(node)[0]
        source.levels = [_level(node, each["path"]) for each in image["datasets"]]
        volume = _ome_volume(source.levels[0], image)
    return _as_written(replace(volume, data=lazy(source.levels[0])), node)


def write(path: Path, volume: Volume) -> None:
    """OME-Zarr, with a pyramid."""
    volume, threads = zarr_writing.in_ome_order(volume), thread_count(None)
    finest = zarr_writing.open_finest(path, volume, plain=False)
    dask.array.asarray(volume.data).rechunk(finest.chunks).store(finest, lock=False)
    for steps in zarr_writing.pyramid_steps(path, volume):
        parallel_map(lambda step: step(), steps, threads)


def lazy(array: Any) -> Any:
    """A Dask array with the stored chunks."""
    return dask.array.from_array(
        array, array.chunks, name=False, inline_array=True, meta=np.empty(0, array.dtype)
    )


def _multiscales(node: Any) -> list[dict[str, Any]]:
    return node.attrs.get("ome", node.attrs).get("multiscales", [])


def _images_in(node: Any) -> list[Any]:
    """The OME-Zarr images and loose arrays in a group, such as a plate's wells or a file's series."""
    if isinstance(node, zarr.Array):
        return [node] if node.ndim > 1 else []
    if _multiscales(node):
        return [node]
    members = sorted([*node.groups(), *node.arrays()], key=lambda member: (len(member[0]), member[0]))
    return [image for _, member in members for image in _images_in(member)]


def _level(group: Any, path: str) -> Any:
    if path not in group:
        raise ValueError(f"its array {path!r} is missing")
    return group[path]


def _plain_volume(array: Any) -> Volume:
    for name, unit in _PLAIN_SPACING.items():
        steps = np.asarray(array.attrs.get(name, ()))
        if steps.shape == (min(array.ndim, 3),) and steps.dtype.kind in "if" and np.all(steps > 0):
            stated = array.attrs.get("units", array.attrs.get("unit"))
            stated = stated[-1] if isinstance(stated, list) and stated else stated
            return Volume(array, steps, unit or (unit_named(stated) if isinstance(stated, str) else None))
    return Volume(array)


def _ome_volume(array: Any, image: dict[str, Any]) -> Volume:
    stated = image.get("axes") or list("tczyx" if array.ndim == 5 else default_axes(array.ndim).lower())
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in stated]
    kinds = [
        axis.get("type") or {"t": "time", "c": "channel"}.get(axis["name"].lower(), "space") for axis in axes
    ]
    space = [place for place, kind in enumerate(kinds) if kind == "space"]
    letters = ["T" if kind == "time" else "C" for kind in kinds]
    for place, letter in zip(reversed(space), reversed(SPACE), strict=False):
        letters[place] = letter

    scale, origin = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (image["datasets"][0], image):
        for step in owner.get("coordinateTransformations", ()):
            scale, origin = (
                scale * step.get("scale", 1),
                origin * step.get("scale", 1) + step.get("translation", 0),
            )
    units = [unit_named(axes[place].get("unit")) for place in space]
    to_last = [
        METRES[each] / METRES[units[-1]] if each in METRES and units[-1] in METRES else 1 for each in units
    ]
    spacing = [
        float(f"{step:.15g}") if by != 1 else step
        for step, by in zip(scale[space] * to_last, to_last, strict=True)
    ]
    affine = np.diag([*spacing, 1.0])
    affine[:-1, -1] = origin[space] * to_last
    seconds = [
        scale[place] * _SECONDS.get(axes[place].get("unit", ""), 0)
        for place, each in enumerate(letters)
        if each == "T"
    ]
    return Volume(
        array, spacing, units[-1], affine, axes="".join(letters), time_step=float(sum(seconds)) or None
    )


def _as_written(volume: Volume, node: Any) -> Volume:
    """With the geometry that we stored, unless another program has since changed the image's own."""
    written = node.attrs.get(zarr_writing.GEOMETRY)
    if written is None:
        return volume
    if isinstance(node, zarr.Array):
        return Volume(volume.data, **written) if len(written["axes"]) == node.ndim else volume
    intact = (written["axes"], tuple(written["spacing"])) == (volume.axes, volume.spacing)
    return Volume(volume.data, **written) if intact else volume
