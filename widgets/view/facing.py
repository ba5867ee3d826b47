"""The direction from which a scan is viewed, and the orientation letters, scale bar and key."""

import itertools
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from napari_maxtree.export.figure_facing import Facing, nearest_turn, planes
from napari_maxtree.export.figure_marks import Key, Marks, edge_letters
from napari_maxtree.files.world import unit_named
from napari_maxtree.filter.spectra import format_number
from napari_maxtree.widgets.base.geometry import layer_anatomical, layer_units, spatial_ndim
from napari_maxtree.widgets.base.napari_private import scene_canvas, view_boxes
from napari_maxtree.widgets.base.viewer_parts import camera

LEGEND = "napari_maxtree.legend"  # in a layer's metadata: the fields of a Key


def shown_image(viewer: Viewer) -> Image | None:
    """The topmost visible image that is more than a highlight, or else the topmost."""
    images = [layer for layer in reversed(viewer.layers) if isinstance(layer, Image)]
    visible = [layer for layer in images if layer.visible]
    solid = [layer for layer in visible if layer.opacity == 1]
    return next(iter(solid + visible + images), None)


def shows_patient(viewer: Viewer) -> bool:
    layer = shown_image(viewer)
    return layer is not None and spatial_ndim(layer) == 3 and layer_anatomical(layer)


def screen_axes(viewer: Viewer) -> np.ndarray:
    """The unit vectors to the right, down and away, over the displayed axes."""
    model = camera(viewer)
    if viewer.dims.ndisplay == 2:
        vertical, horizontal = (str(each) for each in model.orientation[1:])
        return np.array(
            [[0, 1 if horizontal == "right" else -1], [1 if vertical == "down" else -1, 0]], float
        )
    if scene_canvas(viewer):  # napari 0.8's model is wrong once an axis is flipped
        return view_boxes(viewer)[0].camera.transform.matrix[:3, 2::-1] * [[1], [-1], [-1]]
    away, down = np.array(model.view_direction), -np.array(model.up_direction)
    return np.array([np.cross(down, away) * (1 if str(model.handedness) == "right" else -1), down, away])


def facing_of(viewer: Viewer) -> Facing | None:
    """The view's right and down directions. None if time or channels run along the screen."""
    dims = viewer.dims
    in_space = np.array(dims.displayed) - (dims.ndim - 3)
    if in_space.min() < 0:
        return None
    vectors = np.zeros((2, 3))
    vectors[:, in_space] = screen_axes(viewer)[:2, -len(in_space) :]
    return Facing(*map(tuple, vectors.tolist()))


def plane_of(viewer: Viewer) -> int | None:
    """Which of the three planes the viewer faces squarely, if any."""
    facing = facing_of(viewer)
    for index, plane in enumerate(planes(shows_patient(viewer)).values()):
        if facing and np.allclose(facing, plane, atol=0.01):
            return index
    return None


def nearest_plane(viewer: Viewer) -> int:
    facing = facing_of(viewer)
    return facing.depth_axis if facing else 0


def face(viewer: Viewer, plane: int, patient: bool, ndisplay: int) -> None:
    """Look at one of the three planes, in slices or in 3-D. A patient is never mirrored."""
    dims, model = viewer.dims, camera(viewer)
    facing = list(planes(patient).values())[plane if dims.ndim >= 3 else 0]
    right, down = np.array(facing)
    away = np.cross(right, down) * (-1 if patient else 1)  # napari's own view has the other hand
    axes = [int(np.argmax(np.abs(vector))) for vector in (away, down, right)]
    order = list(range(dims.ndim))
    if ndisplay == 2:
        dims.ndisplay = 2
        order[-3:] = [axis + dims.ndim - 3 for axis in axes][-dims.ndim :]
        dims.order = order
        depth, vertical = ("away" if away.sum() > 0 else "towards"), ("down" if down.sum() > 0 else "up")
        model.orientation, model.angles = (depth, vertical, "right"), (0, 0, 0)
    else:
        dims.order = order  # any other would have each frame's texture transposed
        model.orientation = ("away" if patient else "towards", "down", "right")
        dims.ndisplay = 3
        _turn(viewer, np.array([right, down, away]))


def _turn(viewer: Viewer, axes: np.ndarray) -> None:
    model = camera(viewer)
    model.set_view_direction(tuple(axes[2]), tuple(-axes[1]))
    # In napari 0.8 that holds only while no axis is flipped. The plane is one of the quarter turns.
    for angles in itertools.product((0, 90, -90, 180), repeat=3):
        if np.allclose(screen_axes(viewer), axes, atol=0.01):
            break
        model.angles = angles


def sweep_view(viewer: Viewer, layer: Layer) -> dict[str, Any]:
    """The arguments of ``export_sweep`` that show a layer's tree as nearly as can be like the view."""
    ndim = spatial_ndim(layer)
    corners = np.array([layer.data_to_world(voxel) for voxel in np.eye(layer.ndim + 1, layer.ndim)])
    linear = (corners[:-1] - corners[-1]).T[-ndim:, -ndim:]
    facing = facing_of(viewer) or planes(False)["XY"]
    axis, turn = nearest_turn(linear, facing, layer_anatomical(layer))
    return {"axis": axis, "turn": turn}


def marks_of(
    viewer: Viewer, letters: bool = True, scale_bar: bool = True, key: bool = True, is_grey_scale: bool = True
) -> Marks:
    """The letters, scale bar and colour key of the view. A lit or tinted one has no key to grey values."""
    layer, facing = shown_image(viewer), facing_of(viewer)
    if layer is None or facing is None:
        return Marks()
    shared = viewer.layers.extent.units
    return Marks(
        edge_letters(*facing) if letters and shows_patient(viewer) else (),
        1 / camera(viewer).zoom if scale_bar else None,
        layer_units(layer) if shared is None else unit_named(str(shared[-1])),
        _key(viewer, layer, is_grey_scale) if key else None,
    )


def _key(viewer: Viewer, image: Image, is_grey_scale: bool) -> Key | None:
    for layer in reversed(viewer.layers):
        if layer.visible and (legend := layer.metadata.get(LEGEND)):
            colours = tuple(map(tuple, np.asarray(legend["colours"]).tolist()))
            return Key(legend["title"], colours, tuple(legend["labels"]))
    if (
        not (is_grey_scale and image.visible)
        or image.rgb
        or (viewer.dims.ndisplay == 3 and image.rendering == "iso")
    ):
        return None
    low, high = image.contrast_limits
    shades = np.rint(255 * image.colormap.map(np.linspace(0, 1, 64) ** image.gamma)).astype(int)
    digits = 2 - int(np.floor(np.log10(high - low)))
    ends = (round(value, digits) + 0.0 for value in (low, high))
    labels = tuple(f"{value:.0f}" if 100 <= abs(value) < 1e6 else format_number(value) for value in ends)
    return Key("Grey value", tuple(map(tuple, shades.tolist())), labels)
