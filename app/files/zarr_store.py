"""OME-Zarr (0.1 to 0.6) and plain Zarr (2 and 3). The voxels stay on disk until they are used."""

import os
import socket
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import dask.array
import zarr

from napari_maxtree.base.channels import with_channel_names
from napari_maxtree.base.volume import Volume
from napari_maxtree.files import zarr_writing
from napari_maxtree.files.axes import on_disk, plain_volume
from napari_maxtree.files.formats import is_zarr
from napari_maxtree.files.ome_zarr import level_volume, multiscales
from napari_maxtree.files.source import Source
from napari_maxtree.kernels.threads import parallel_map, thread_count


def read(source: Source) -> Volume:
    """Read the finest level, as a Dask array. ``source.levels`` gets the stored arrays of all levels."""
    if not is_zarr(source.path):
        raise ValueError("it is not a Zarr folder, or not a finished one (it has no Zarr metadata)")
    root = source.path.resolve()
    found = _images_in(root)
    if not found:
        raise ValueError("it holds no array of 2 or more axes")
    names = [
        f"{each.relative_to(root).as_posix()} {getattr(found[each], 'shape', 'OME-Zarr')}" for each in found
    ]
    folder, node = list(found.items())[source.choose_series(names)]
    source.is_plain_zarr = isinstance(node, zarr.Array)
    if source.is_plain_zarr:
        source.levels = [node]
        volume = _lone_level(source, folder, node) or _plain(source, node)
    else:
        image = multiscales(node)[0]
        source.levels = [_level(folder, each["path"]) for each in image["datasets"]]
        volume = _as_written(level_volume(source, source.levels[0], image, 0), node)
        channels = node.attrs.get("ome", node.attrs).get("omero", {}).get("channels", ())
        volume = with_channel_names(volume, [each.get("label") for each in channels])
    return replace(volume, data=on_disk(volume.data))


def write(path: Path, volume: Volume) -> None:
    """Write OME-Zarr, with a pyramid."""
    volume, threads = zarr_writing.in_ome_order(volume), thread_count(None)
    finest = zarr_writing.open_finest(path, volume, plain=False)
    dask.array.asarray(volume.data).rechunk(finest.chunks).store(finest, lock=False)
    for steps in zarr_writing.pyramid_steps(path, volume):
        parallel_map(lambda step: step(), steps, threads)


class _ArrayOnDisk(zarr.Array):
    """Raises once the array is deleted, where Zarr would read its missing chunks as zeros."""

    def __getitem__(self, selection: Any) -> Any:
        values = super().__getitem__(selection)
        if not is_zarr(folder := Path(getattr(self.store, "root", ""))):
            raise FileNotFoundError(
                f"{folder}: cannot be seen from {socket.gethostname()}: it has been moved, "
                "or a cluster's worker does not share its file system"
            )
        return values


def _open(folder: Path) -> Any:
    """Open a group, or an array with the chunk layout that it really has."""
    node = zarr.open(folder, mode="r")
    if not isinstance(node, zarr.Array):
        return node
    metadata: Any = node.metadata
    if metadata.zarr_format == 2 and node.ndim > 1:
        # OME-Zarr 0.2 nested its chunks before Zarr could say so.
        with os.scandir(folder) as entries:
            chunks = islice((each for each in entries if each.name[0].isdigit()), 16)
            nested = {each.is_dir() for each in chunks}
        if len(nested) == 1:
            metadata = replace(metadata, dimension_separator="/" if True in nested else ".")
    return _ArrayOnDisk(zarr.AsyncArray(metadata, node.store_path))


def _images_in(folder: Path) -> dict[Path, Any]:
    """The OME-Zarr images and loose arrays in a group, such as a plate's wells or a file's series."""
    node = _open(folder)
    if isinstance(node, zarr.Array):
        return {folder: node} if node.ndim > 1 else {}
    if multiscales(node):
        return {folder: node}
    members = sorted(filter(is_zarr, folder.iterdir()), key=lambda member: (len(member.name), member.name))
    return {place: image for member in members for place, image in _images_in(member).items()}


def _level(folder: Path, path: str) -> Any:
    if not is_zarr(folder / path):
        raise ValueError(f"its array {path!r} is missing")
    return _open(folder / path)


def _lone_level(source: Source, folder: Path, array: Any) -> Volume | None:
    """Read an array that is one level of a pyramid, with the geometry from a group above it."""
    for parent in filter(is_zarr, folder.parents[:3]):
        group = _open(parent)
        for image in multiscales(group):
            paths = [parent / each["path"] for each in image["datasets"]]
            if folder in paths:
                volume = level_volume(source, array, image, paths.index(folder))
                return _as_written(volume, group) if folder == paths[0] else volume
    return None


def _plain(source: Source, array: Any) -> Volume:
    written = array.attrs.get(zarr_writing.GEOMETRY)
    if written is not None and len(written["axes"]) == array.ndim:
        return Volume(array, **written)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return plain_volume(source, array, array.attrs, names)


def _as_written(volume: Volume, node: Any) -> Volume:
    """Restore the geometry that we stored, unless another program has since changed the image's own."""
    written = node.attrs.get(zarr_writing.GEOMETRY)
    if written is None:
        return volume
    intact = (written["axes"], tuple(written["spacing"])) == (volume.axes, volume.spacing)
    return Volume(volume.data, **written) if intact else volume
