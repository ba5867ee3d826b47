"""Zeiss CZI, with czifile: a series for each scene, and its tiles put together at full resolution."""

import struct
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

import czifile
import imagecodecs
import numpy as np

from napari_maxtree.base.channels import with_channel_names
from napari_maxtree.base.volume import SPACE, Volume
from napari_maxtree.files.axes import named_volume, squeezed
from napari_maxtree.files.source import Source, require_room

_SERIES = {"S": "scene", "V": "view", "I": "illumination", "R": "rotation", "B": "block"}
_AXES = "THCZYX"  # H is the phase, of Airyscan or structured illumination
_ZSTD_0, _ZSTD_1 = 5, 6


class _Block(NamedTuple):
    """A box of voxels, as either generation of czifile describes it."""

    start: dict[str, int]
    sizes: dict[str, int]
    tile: int
    dtype: np.dtype
    colours: int
    is_reduced: bool
    read: Callable[[], np.ndarray]


def read(source: Source) -> Volume:
    """Read one scene. Where tiles overlap, the later one covers the earlier, as in ZEN."""
    _check_whole(source)
    with warnings.catch_warnings(action="ignore"), czifile.CziFile(str(source.path)) as czi:
        if any(entry.file_part for entry in czi.subblock_directory):
            raise ValueError("it is one of several CZI files, which is not supported; save it as one in ZEN")
        blocks = [_block(czi, entry) for entry in czi.subblock_directory]
        scenes = defaultdict(list)
        for block in _finest(source, blocks):
            scenes[tuple(block.start.get(axis, 0) for axis in _SERIES)].append(block)
        if not scenes:
            raise ValueError("it holds no image at full resolution")
        keys = sorted(scenes)
        chosen = scenes[keys[source.choose_series([_describe(key, keys, scenes[key]) for key in keys])]]
        data, axes = squeezed(_assembled(source, chosen), _AXES + "S")
        metadata = ElementTree.fromstring(czi.metadata() or "<None/>")
    if len({block.tile for block in chosen}) > 1:
        source.warn("its tiles are placed where the file says, and not stitched; gaps between them are 0")
    metres = {axis: metadata.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") for axis in SPACE}
    steps = {axis: (float(f"{abs(float(text)) * 1e6:.12g}"), "µm") for axis, text in metres.items() if text}
    time_step = float(metadata.findtext(".//Dimensions/T/Positions/Interval/Increment") or 0)
    names = [
        each.get("Name") for each in metadata.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    ]
    return with_channel_names(named_volume(source, data, axes, dict(steps), None, time_step), names)


def _finest(source: Source, blocks: list[_Block]) -> list[_Block]:
    """Without the pyramid. A channel that has no block at the image's own resolution is no part of that."""
    finest = [each for each in blocks if not each.is_reduced]
    channels = ({each.start.get("C", 0) for each in some} for some in (blocks, finest))
    for channel in sorted(set.difference(*channels)) if finest else ():
        source.warn(f"its channel {channel} is stored at another resolution than the rest, and is not read")
    return finest


def _check_whole(source: Source) -> None:
    """Raise for a truncated file, of which czifile would silently read the remaining segments."""
    with source.path.open("rb") as file:
        header = file.read(112)
        if not header.startswith(b"ZISRAWFILE"):
            raise ValueError("it is not a CZI file")
        for position in filter(None, struct.unpack_from("<qq4xq", header, 84)):  # directories and metadata
            file.seek(position)
            segment = file.read(32)
            if (
                len(segment) < 32
                or position + 32 + struct.unpack("<24xq", segment)[0] > source.path.stat().st_size
            ):
                raise ValueError("it is truncated: its directory or metadata lies beyond the end of the file")


def _block(czi: Any, entry: Any) -> _Block:
    if hasattr(entry, "dims"):  # czifile from 2026, which needs Python 3.12
        axes, dtype, scene = entry.dims, entry.dtype, {"S": max(entry.scene_index, 0)}
        read = lambda: entry.read_segment_data(czi).data()  # noqa: E731
    else:
        axes, dtype, scene, read = entry.axes, np.dtype(entry.dtype).base, {}, partial(_decoded, entry)
    start, sizes = (dict(zip(axes[:-1], each, strict=False)) for each in (entry.start, entry.shape))
    order = [*(axes.index(axis) for axis in _AXES if axis in sizes)]
    order = [at for at in range(len(axes) - 1) if at not in order] + order + [-1]
    shape = [sizes.get(axis, 1) for axis in _AXES] + [entry.shape[-1]]
    is_reduced = tuple(entry.shape) != tuple(entry.stored_shape)
    tile = max(entry.mosaic_index or 0, 0)
    return _Block(
        start | scene,
        sizes,
        tile,
        dtype,
        entry.shape[-1],
        is_reduced,
        lambda: read().transpose(order).reshape(shape),
    )


def _decoded(entry: Any) -> np.ndarray:
    """Decode a block for the czifile of 2019, which predates ZEN's Zstandard compression."""
    segment = entry.data_segment()
    if entry.compression not in (_ZSTD_0, _ZSTD_1):
        return segment.data(resize=False)
    content = segment.data(raw=True)
    header = content[: content[0]] if entry.compression == _ZSTD_1 else b""
    plain = np.frombuffer(imagecodecs.zstd_decode(content[len(header) :]), np.uint8)
    dtype = np.dtype(entry.dtype).base
    if header[1:2] == b"\1" and header[2] & 1 and dtype.itemsize == 2:  # all the low bytes, then all the high
        plain = plain.reshape(2, -1).T.ravel()
    data = plain.view(dtype).reshape(entry.stored_shape)
    return data[..., [2, 1, 0, 3][: data.shape[-1]]] if data.shape[-1] > 1 else data  # BGR to RGB


def _bounds(blocks: list[_Block]) -> tuple[np.ndarray, np.ndarray]:
    """Where each block starts within the scene, and the scene's shape."""
    starts = np.array([[block.start.get(axis, 0) for axis in _AXES] for block in blocks])
    starts -= starts.min(axis=0)
    return starts, (starts + [[block.sizes.get(axis, 1) for axis in _AXES] for block in blocks]).max(axis=0)


def _describe(key: tuple[int, ...], keys: list[tuple[int, ...]], blocks: list[_Block]) -> str:
    varying = np.ptp(keys, axis=0) > 0
    words = [
        f"{name} {at + 1}" for name, at, varies in zip(_SERIES.values(), key, varying, strict=True) if varies
    ]
    sizes = {axis: int(size) for axis, size in zip(_AXES, _bounds(blocks)[1], strict=True) if size > 1}
    return f"{', '.join(words)} {''.join(sizes)} {tuple(sizes.values())}".strip()


def _assembled(source: Source, blocks: list[_Block]) -> np.ndarray:
    blocks = sorted(blocks, key=lambda block: block.tile)
    starts, sizes = _bounds(blocks)
    shape = (*sizes.tolist(), max(block.colours for block in blocks))
    dtype = np.result_type(*{block.dtype for block in blocks})
    require_room(shape, dtype)
    data = np.zeros(shape, dtype)
    filled = np.zeros(shape[:4], bool)
    for block, start in zip(blocks, starts, strict=True):
        values = block.read()
        box = tuple(map(slice, start, start + values.shape[:-1]))
        data[box], filled[box[:4]] = values, True
    if not filled.all():
        source.warn(f"{np.count_nonzero(~filled)} of its {filled.size} planes were not acquired, and are 0")
    return data
