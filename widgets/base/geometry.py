"""Converts between layers and Volumes: spacing, units, position, and the displayed frame.

The viewer's world is the Volume's. napari slices only along world axes, so a layer of ours has its axes in
the world's order and, if the scan is oblique, is turned upright. Its metadata can undo both.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.transforms import Affine, CompositeAffine

from napari_maxtree.base.segments import Segment, segments_of, with_segments
from napari_maxtree.base.series import Series
from napari_maxtree.base.volume import SPACE, Volume, default_axes, space_last, spacing_of, world_order
from napari_maxtree.files.placing import index_map
from napari_maxtree.files.world import METRES, seconds_in, unit_named

_STORED = "napari_maxtree.stored"
_NOT_SPACE = {"t": "T", "time": "T", "c": "C", "ch": "C", "channel": "C", "channels": "C"}
_STATE = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels", "metadata")


def layer_data(volume: Volume) -> tuple[np.ndarray, dict[str, Any]]:
    """A view of the voxels, and the keyword arguments that put a layer of them in its place."""
    ndim = len(volume.spacing)
    linear = volume.affine[:-1, :-1] / volume.spacing
    order = world_order(volume)
    signs = np.where(linear[range(ndim), order] < 0, -1.0, 1.0)
    tilt = linear[:, order] * signs
    if np.allclose(tilt, np.eye(ndim), rtol=0, atol=1e-6):
        tilt = np.eye(ndim)
    arranged = space_last(volume.axes)
    leading = len(arranged) - ndim
    arranged[leading:] = [arranged[leading + axis] for axis in order]
    stored = {"axes": volume.axes, "order": order, "tilt": tilt.tolist(), "time_step": volume.time_step}
    stored |= {"modality": volume.modality, "anatomical": volume.anatomical, "header": volume.header}
    placed = volume.affine.copy()  # what the layer's transforms give back, without a negligible tilt
    placed[:-1, list(order)] = tilt * signs * np.take(volume.spacing, order)
    stored |= {"affine": volume.affine.tolist(), "spacing": volume.spacing, "placed": placed.tolist()}
    return volume.data.transpose(arranged), {
        "scale": [1.0] * leading + [volume.spacing[axis] for axis in order],
        "translate": [0.0] * leading + list(signs * np.linalg.solve(tilt, volume.affine[:-1, -1])),
        "affine": np.diag([*[1.0] * leading, *signs, 1.0]),
        "units": [None] * leading + [layer_unit(volume.units)] * ndim,
        "axis_labels": ["t" if volume.axes[axis] == "T" else "c" for axis in arranged[:leading]]
        + list(SPACE[-ndim:].lower()),
        "metadata": {_STORED: stored},
    }


def layer_unit(name: str | None) -> str | None:
    """A unit of length as napari spells it; None for one that it would not know."""
    unit = unit_named(name)
    return unit.replace("Å", "angstrom") if unit in METRES else None


def set_spacing(layer: Layer, spacing: Sequence[float], units: str | None) -> None:
    """Set a layer's spacing and unit. The first voxel's coordinates stay."""
    ndim = spatial_ndim(layer)
    layer.units = (*layer.units[:-ndim], *[layer_unit(units) or "pixel"] * ndim)
    layer.scale = (*layer.scale[:-ndim], *(layer.scale[-ndim:] / layer_spacing(layer) * spacing))


def spatial_ndim(layer: Layer) -> int:
    """2 or 3: the last three axes are space, unless the first of them is time or a channel."""
    return _spatial_ndim(layer.axis_labels, layer.units)


def layer_spacing(layer: Layer) -> tuple[float, ...]:
    """The step along each spatial axis, from the whole data-to-world transform, in `layer_units`."""
    return spacing_of(_spatial_affine(_state(layer)))


def stored_spacing(layer: Layer) -> tuple[float, ...]:
    """`layer_spacing` in the axis order of the layer's file."""
    return state_volume(np.empty((1,) * layer.ndim), _state(layer)).spacing


def layer_units(layer: Layer) -> str | None:
    """The unit of length, such as ``"mm"``; ``None`` for pixels."""
    return unit_named(str(layer.units[-1]))


def layer_modality(layer: Layer) -> str | None:
    """The `Volume.modality` of the layer's file, such as ``"CT"``."""
    return layer.metadata.get(_STORED, {}).get("modality")


def layer_anatomical(layer: Layer) -> bool:
    """Whether the layer's file says that its directions are a patient's."""
    return layer.metadata.get(_STORED, {}).get("anatomical", False)


def layer_order(layer: Layer) -> tuple[int, ...]:
    """For each spatial axis of the layer, which of the file's it is: ``shown = stored.transpose(order)``."""
    ndim = spatial_ndim(layer)
    order = layer.metadata.get(_STORED, {}).get("order", ())
    return tuple(order if len(order) == ndim else range(ndim))


def layer_tilt(layer: Layer) -> list[list[float]] | None:
    """The rotation from the viewer's world to the file's. None if we did not place the layer."""
    return layer.metadata.get(_STORED, {}).get("tilt")


def on_same_grid(layer: Layer, other: Layer) -> bool:
    """Whether each voxel of one lies on the voxel of the other that has the same indices."""
    if not (isinstance(layer, Image | Labels) and isinstance(other, Image | Labels)):
        return False
    return spatial_shape(layer) == spatial_shape(other) and np.allclose(
        _spatial_affine(_state(layer)), _spatial_affine(_state(other)), rtol=1e-6, atol=0
    )


def layer_map(layer: Layer, scan: Layer) -> np.ndarray | None:
    """The matrix from the scan's voxel indices to the layer's, as `index_map` gives it for files."""
    if on_same_grid(layer, scan):
        return None
    grids = []
    for each in layer, scan:
        stored = state_volume(np.broadcast_to(False, spatial_shape(each)), result_geometry(each))
        order = layer_order(each)
        grids.append(Volume(stored.data.transpose(order), None, stored.units, stored.affine[:, [*order, -1]]))
    return index_map(grids[0], grids[1], f"layer {layer.name}", lambda _: None)


def adopt_geometry(layer: Layer, scan: Layer) -> None:
    """Give a layer the scan's file geometry for saving; on the same grid, its axis order too."""
    stored = scan.metadata[_STORED]
    if not on_same_grid(layer, scan):
        stored = {"axes": "", "order": list(range(spatial_ndim(layer))), "tilt": stored["tilt"]}
    layer.metadata[_STORED] = stored


def name_segments(layer: Layer, segments: Sequence[Segment]) -> None:
    """Give a Labels layer the names and colours that it is saved with."""
    ndim = spatial_ndim(layer)
    stored = layer.metadata.get(_STORED, {"axes": "", "order": range(ndim), "tilt": np.eye(ndim).tolist()})
    volume = with_segments(Volume(np.empty((1, 1)), header=stored.get("header")), segments)
    if segments or _STORED in layer.metadata:
        layer.metadata[_STORED] = stored | {"header": volume.header}


def layer_segments(metadata: Mapping[str, Any]) -> tuple[Segment, ...]:
    return segments_of(Volume(np.empty((1, 1)), header=metadata.get(_STORED, {}).get("header")))


def shown_index(layer: Layer, point: Any) -> tuple[int, ...]:
    """The time point and channel that ``viewer.dims.point`` shows; ``()`` if the layer has only space."""
    leading = layer.ndim - spatial_ndim(layer)
    position = np.round(layer.world_to_data(point))[:leading]
    sizes = _finest(layer).shape
    return tuple(int(np.clip(at, 0, size - 1)) for at, size in zip(position, sizes, strict=False))


def spatial_shape(layer: Layer) -> tuple[int, ...]:
    """The shape of one time point and channel at full resolution."""
    return tuple(layer.level_shapes[0][-spatial_ndim(layer) :].tolist())


def shown_data(layer: Layer, index: tuple[int, ...] = ()) -> Any:
    """One time point and channel at full resolution. It may be lazy: call ``np.asarray`` in a worker."""
    if getattr(layer, "rgb", False):
        raise ValueError(
            f"{layer.name} is a colour image: right-click it in the layer list, choose Split RGB, "
            "and pick a channel"
        )
    return _finest(layer)[index] if index else _finest(layer)


def result_geometry(layer: Layer) -> dict[str, Any]:
    """The keyword arguments that put a layer of `shown_data`'s shape exactly on its source."""
    ndim = spatial_ndim(layer)
    state = _state(layer)
    own = _own_transform(state)
    space = slice(-ndim, None)
    return {
        "scale": tuple(layer.scale[space]),
        "translate": tuple(layer.translate[space]),
        "rotate": own.rotate[space, space],
        "shear": own.set_slice(list(range(layer.ndim)[space])).shear,
        "affine": layer.affine.affine_matrix[-ndim - 1 :, -ndim - 1 :],
        "units": layer.units[space],
        "axis_labels": layer.axis_labels[space],
        "metadata": {key: value for key, value in layer.metadata.items() if key == _STORED},
    }


def move_layer(layer: Layer, options: Mapping[str, Any]) -> None:
    """Apply `result_geometry`'s options to a layer. Only those that differ are set, since each redraws."""
    for name, value in result_geometry(layer).items():
        if name != "metadata" and not np.array_equal(value, options[name]):
            setattr(layer, name, options[name])


def volume_maker(layer: Layer) -> Callable[[Any], Volume]:
    """`state_volume` with the layer's geometry as it is now. It may be called on any thread."""
    kind = {name: getattr(layer, name, False) for name in ("rgb", "multiscale")}
    return partial(state_volume, state=_state(layer) | kind)


def layer_series(layer: Layer) -> Series:
    """The layer's time points and channels."""
    shape = layer.level_shapes[0].tolist()
    leading = layer.ndim - spatial_ndim(layer)
    stand_in = np.broadcast_to(False, [*shape, 1] if getattr(layer, "rgb", False) else shape)
    series = Series.of(volume_maker(layer)([stand_in] if layer.multiscale else stand_in))
    return Series(series.axes[:leading], tuple(shape[:leading]), series.channel_names)


def state_volume(data: Any, state: Mapping[str, Any]) -> Volume:
    """Convert what napari gives a writer into a Volume, in its file's axis order and position."""
    data = data[0] if state.get("multiscale") else data
    data = data if hasattr(data, "transpose") else np.asarray(data)
    affine = _spatial_affine(state)
    ndim = len(affine) - 1
    labels = state["axis_labels"]
    leading = len(labels) - ndim
    seconds = [
        _seconds_in(unit) * abs(step)
        for unit, step in zip(state["units"], state["scale"][:leading], strict=False)
    ]
    guesses = ["T" if each else "C" for each in seconds] if any(seconds) else default_axes(len(labels), ndim)
    axes = "".join(
        _NOT_SPACE.get(label.lower(), guess) for label, guess in zip(labels[:leading], guesses, strict=False)
    )
    axes += SPACE[-ndim:]
    axes += "S" if state.get("rgb") else ""
    spacing = np.array(spacing_of(affine))
    stored = state["metadata"].get(_STORED, {})
    if len(stored.get("order", ())) == ndim:
        back = np.argsort(stored["order"])
        affine[:-1] = stored["tilt"] @ affine[:-1]
        affine[:, :-1], spacing = affine[:, back], spacing[back]
        if np.allclose(affine, stored.get("placed", np.nan), rtol=0, atol=1e-10 * spacing.min()):
            # Not moved since: the file's own digits give the very numbers that a command does.
            affine, spacing = np.array(stored["affine"]), np.array(stored["spacing"])
        data = data.transpose([*range(leading), *(leading + back), *range(len(labels), data.ndim)])
        if sorted(stored["axes"]) == sorted(axes) and not state.get("rgb"):
            data, axes = data.transpose(list(np.argsort(space_last(stored["axes"])))), stored["axes"]
    kept = ["modality", "anatomical", "header"]
    if "T" in axes:
        kept.append("time_step")
    more = {name: stored[name] for name in kept if name in stored}
    if "T" in axes and any(seconds):
        more["time_step"] = float(max(seconds))
    return Volume(data, spacing, unit_named(str(state["units"][-1])), affine, axes=axes, **more)


def _finest(layer: Layer) -> Any:
    return layer.data[0] if getattr(layer, "multiscale", False) else layer.data


def _state(layer: Layer) -> dict[str, Any]:
    return {name: getattr(layer, name) for name in _STATE}


def _spatial_ndim(labels: tuple[str, ...], units: Sequence[object]) -> int:
    return 2 if len(labels) < 3 or labels[-3].lower() in _NOT_SPACE or _seconds_in(units[-3]) else 3


_seconds_in = cache(seconds_in)  # spelling out one of napari's units is slow


def _own_transform(state: Mapping[str, Any]) -> CompositeAffine:
    parts = {name: np.asarray(state[name], float) for name in ("scale", "translate", "rotate", "shear")}
    return CompositeAffine(**parts)


def _spatial_affine(state: Mapping[str, Any]) -> np.ndarray:
    """The spatial part of the data-to-world matrix, all of it in the last axis's unit."""
    outer = state["affine"].affine_matrix if isinstance(state["affine"], Affine) else state["affine"]
    ndim = _spatial_ndim(state["axis_labels"], state["units"])
    affine = (outer @ _own_transform(state).affine_matrix)[-ndim - 1 :, -ndim - 1 :]
    units = state["units"][-ndim:]
    for row, unit in zip(affine, units, strict=False):
        if unit != units[-1] and unit.is_compatible_with(units[-1]):
            row *= (1 * unit).to(units[-1]).magnitude
    return affine
