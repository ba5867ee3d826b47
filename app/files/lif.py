"""Leica LIF, with liffile: a series for each image, and for each tile of a scan."""

from typing import Any

import liffile
import numpy as np

from napari_maxtree.base.channels import with_channel_names
from napari_maxtree.base.volume import SPACE, Volume
from napari_maxtree.files.axes import Lengths, named_volume
from napari_maxtree.files.source import Source, require_room

_TILES = "M"
_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}


def read(source: Source) -> Volume:
    """Read one image. Sections that were scanned in x and z are transposed to z, y, x."""
    with liffile.LifFile(source.path) as file:
        images = [each for each in file.images if not each.is_flim and len(set(each.dims) & set(SPACE)) > 1]
        if not images:
            raise ValueError("it holds no image with two spatial axes")
        _check_whole(source, images)
        found = [(image, tile) for image in images for tile in range(image.sizes.get(_TILES, 1))]
        image, tile = found[source.choose_series([_describe(*each) for each in found])]
        sizes = {axis: size for axis, size in image.sizes.items() if axis != _TILES}
        require_room(list(sizes.values()), image.dtype)
        data = (
            image.asarray(out=None if "S" in image.dims else "memmap").take(tile, image.dims.index(_TILES))
            if _TILES in image.dims
            else image.asarray()
        )
        steps, names = _steps(image), _channel_names(image)
    time_step, _ = steps.pop("T", (0, None))
    axes = ["C" if axis == "Q" else axis for axis in sizes]
    return with_channel_names(named_volume(source, np.asarray(data), axes, steps, None, time_step), names)


def _check_whole(source: Source, images: list[Any]) -> None:
    size = source.path.stat().st_size
    for image in images:
        if image.memory_block.offset + image.memory_block.size > size:
            raise ValueError(f"it is truncated: the image {image.path} reaches beyond the end of the file")


def _describe(image: Any, tile: int) -> str:
    sizes = {axis: size for axis, size in image.sizes.items() if axis != _TILES}
    place = f" tile {tile + 1}" if _TILES in image.dims else ""
    return f"{image.path}{place} {''.join(sizes)} {tuple(sizes.values())}"


def _steps(image: Any) -> Lengths:
    """The step along each axis. A stated length runs from the first sample's centre to the last's."""
    steps: Lengths = {}
    for each in image.xml_element.iterfind("./Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        axis, gaps = _DIMENSIONS.get(each.get("DimID")), int(each.get("NumberOfElements")) - 1
        if axis and gaps > 0 and each.get("Unit") in ("m", "s"):
            step = abs(float(each.get("Length"))) / gaps
            steps[axis] = (step, "s") if axis == "T" else (float(f"{step * 1e6:.12g}"), "µm")
    return steps


def _channel_names(image: Any) -> list[str]:
    """Each channel's dye if it is stated, and else its colour, which is all that LAS X shows."""
    return [
        each.findtext("ChannelProperty[Key='DyeName']/Value", "").removeprefix("Leica/")
        or each.get("LUTName")
        for each in image.xml_element.iterfind("./Data/Image/ImageDescription/Channels/ChannelDescription")
    ]
