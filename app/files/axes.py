"""Converts the axes that a file or the user names, in any order, to those of a Volume."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_maxtree.base.volume import SPACE, Volume, default_axes
from napari_maxtree.files.source import Source
from napari_maxtree.files.world import in_one_unit, unit_named

Lengths = dict[str, tuple[float, str | None]]  # for Z, Y and X: a number and its unit

# Attributes that hold an array's spacing in Zarr, HDF5 or .npz, and the unit that each implies.
SPACING_NAMES = {"spacing": None, "resolution": None, "voxel_size": None, "element_size_um": "µm"}
_MOST_CHANNELS = 4
_WORDS = {"time": "T", "channel": "C", "channels": "C", "ch": "C"}


def named_volume(
    source: Source,
    data: Any,
    axes: Sequence[str],
    steps: Lengths,
    origin: Lengths | None = None,
    time_step: float | None = None,
) -> Volume:
    """The volume with its spatial axes in the order Z, Y, X, and all lengths in the unit of X.

    Q and I are axes of unknown meaning. Any other unknown letter becomes a channel.
    """
    letters = _known(axes)
    order = _zyx_order(letters)
    space = [letters[at] for at in order if letters[at] in SPACE]
    if len(space) < 2:
        raise ValueError(f"it is no image: its axes are {''.join(axes) or 'none'}")
    steps = {axis: step for axis, step in steps.items() if 1e-15 < abs(step[0]) < np.inf}
    width = steps.get("X", (1.0, None))
    if "Z" in space and "Z" not in steps and width[1] is not None:
        source.doubt_spacing("it does not say how far apart the slices are; the pixel's width is assumed")
    vector = in_one_unit(source, [steps.get(axis, width) for axis in space], width[1])
    if "Z" in steps and "Z" not in space:
        source.slice_step = abs(in_one_unit(source, [steps["Z"]], width[1])[0])
    affine = np.diag([*vector, 1.0])
    affine[:-1, -1] = in_one_unit(
        source, [(origin or {}).get(axis, (0, width[1])) for axis in space], width[1]
    )
    names = iter(SPACE[-len(space) :])  # a single x-z section is an image like any other
    held = "".join(next(names) if letters[at] in SPACE else letters[at] for at in order)
    time_step = float(time_step) if time_step and "T" in held else None
    data = _transposed(source, data, order)
    return Volume(data, np.abs(vector), width[1], affine, axes=held, time_step=time_step)


def plain_volume(source: Source, array: Any, attributes: Mapping[str, Any], names: Any = None) -> Volume:
    """A Volume from an array, with any spacing (slowest axis first) and axis names in its attributes."""
    axes = letters_of(names, array.ndim) or _guessed_axes(source, array.shape)
    space = [axis for axis in axes if axis in SPACE]
    stated = attributes.get("units", attributes.get("unit"))
    for name, implied in SPACING_NAMES.items():
        if name not in attributes:
            continue
        steps = np.asarray(attributes[name])
        if steps.shape == (3,) and implied:  # z, y, x, whatever the order of the axes
            steps = steps[[SPACE.index(axis) for axis in space]]
        elif steps.shape == (array.ndim,):
            steps = steps[[axis in SPACE for axis in axes]]
        if steps.shape == (len(space),) and steps.dtype.kind in "iuf" and np.all(steps > 0):
            units = [implied or _unit(each) for each in np.ravel(np.array(stated, object))][-len(space) :]
            units = units if len(units) == len(space) else (units[-1:] or [implied]) * len(space)
            sizes = [float(str(step)) for step in steps]  # 0.7, not 0.699999988
            return named_volume(
                source, array, axes, dict(zip(space, zip(sizes, units, strict=True), strict=True))
            )
        source.doubt_spacing(f"its {name} is not a length for each of {len(space)} axes, and is not used")
    return named_volume(source, array, axes, {})


def _guessed_axes(source: Source, shape: tuple[int, ...]) -> str:
    """The last three are space, unless the last is far too short for it, as in Fiji's export for ilastik."""
    if len(shape) not in (4, 5) or shape[-1] > _MOST_CHANNELS or min(shape[-3:-1]) <= 2 * _MOST_CHANNELS:
        return default_axes(len(shape))
    source.doubt_axes(f"it does not name its axes, which are taken to be {(axes := 'TZYXC'[-len(shape) :])}")
    return axes


def stack_advice(volume: Volume) -> str:
    """What to add to an error that may come from slices which the file calls channels; often nothing."""
    if "Z" in volume.axes or "C" not in volume.axes:
        return ""
    count, axes = volume.data.shape[volume.axes.index("C")], volume.axes.replace("C", "Z", 1)
    return f"; its {count} planes are read as channels, and --axes {axes} makes them slices"


def letters_of(names: Any, ndim: int) -> str | None:
    """The letters for names such as ``("time", "z", "y", "x")``, if they are all known."""
    words = [str(name).lower() for name in (() if names is None else names)]
    letters = "".join(_WORDS.get(word, word.upper() if len(word) == 1 else "?") for word in words)
    return letters if len(letters) == ndim and _is_valid(letters) else None


def with_axes(source: Source, volume: Volume, axes: str) -> Volume:
    """The volume with other names for its axes. An axis that stays spatial keeps its step."""
    shape = volume.data.shape
    letters = letters_of(axes, len(shape)) if isinstance(axes, str) else None
    if letters is None:
        raise ValueError(
            f"axes must be {len(shape)} letters for its shape {shape}, read as {volume.axes}: "
            f"Y and X, and any of Z, T, C and S; not {axes!r}"
        )
    order = _zyx_order(letters)
    before = [at for at, axis in enumerate(volume.axes) if axis in SPACE]
    after = [at for at in order if letters[at] in SPACE]
    named = "".join(letters[at] for at in order)
    time_step = volume.time_step if "T" in letters and letters.find("T") == volume.axes.find("T") else None
    if after == before:
        return replace(volume, axes=named, time_step=time_step)
    steps = dict(zip(before, volume.spacing, strict=True))
    if volume.units is not None and source.slice_step is None and not set(after) <= set(before):
        source.doubt_spacing("it does not say how far apart the slices are; the pixel's width is assumed")
    spacing = [steps.get(at, source.slice_step or volume.spacing[-1]) for at in after]
    data = _transposed(source, volume.data, order)
    return Volume(data, spacing, volume.units, axes=named, time_step=time_step, modality=volume.modality)


def squeezed(data: Any, axes: Sequence[str]) -> tuple[Any, list[str]]:
    """Drop the axes of length 1, except those of the image's plane."""
    plane = [at for at, axis in enumerate(axes) if axis in SPACE][-2:]
    kept = [at for at, size in enumerate(data.shape) if size > 1 or at in plane]
    return data[tuple(slice(None) if at in kept else 0 for at in range(data.ndim))], [axes[at] for at in kept]


def on_disk(array: Any) -> Any:
    """Wrap a stored array in a Dask array with the same chunks."""
    import dask.array

    if isinstance(array, dask.array.Array):
        return array
    meta = np.empty(0, array.dtype)
    return dask.array.from_array(array, array.chunks, name=False, inline_array=True, meta=meta)


def _known(axes: Sequence[str]) -> list[str]:
    letters = [axis if axis in set("ZYXTCS") else "C" for axis in axes]
    counted = [place for place, axis in enumerate(axes) if axis in ("Q", "I")]
    # Among axes of unknown meaning, the fastest is depth and the slowest is time.
    for letter, end in (("Z", -1), ("T", 0)):
        if counted and letter not in axes:
            letters[counted.pop(end)] = letter
    return letters


def _is_valid(letters: str) -> bool:
    return sorted(axis for axis in letters if axis not in "TCS") in (["X", "Y"], ["X", "Y", "Z"])


def _zyx_order(letters: Sequence[str]) -> list[int]:
    """The transposition that sorts the spatial axes among themselves."""
    space = iter(
        sorted((at for at, axis in enumerate(letters) if axis in SPACE), key=lambda at: letters[at])[::-1]
    )
    return [next(space) if axis in SPACE else at for at, axis in enumerate(letters)]


def _transposed(source: Source, data: Any, order: list[int]) -> Any:
    """Transpose the data, and its coarser levels in ``source``."""
    if order == sorted(order):
        return data
    source.levels = [on_disk(level).transpose(order) for level in source.levels]
    return (data if isinstance(data, np.ndarray) else on_disk(data)).transpose(order)


def _unit(name: Any) -> str | None:
    name = name.decode(errors="replace") if isinstance(name, bytes) else name
    return unit_named(name) if isinstance(name, str) else None
