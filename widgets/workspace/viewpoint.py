"""Saves and restores the camera and sliders for a workspace, in the scan's own unit and axes."""

from contextlib import suppress
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from napari_maxtree.base.ranges import LONGEST
from napari_maxtree.scene.appearance import Appearance
from napari_maxtree.session.state import Session
from napari_maxtree.widgets.base.viewer_parts import camera, world_per_unit

_LOOK = ("rendering", "gamma")
_UNFIT = (KeyError, TypeError, ValueError, AttributeError, OverflowError)


def viewpoint(viewer: Viewer, scan: Image, result: Image | None) -> dict[str, Any]:
    dims, model, per_unit = viewer.dims, camera(viewer), world_per_unit(viewer, scan)
    others, shown = dims.ndim - scan.ndim, scan if result is None else result
    look = {}
    if isinstance(shown, Image):
        look = {"colormap": shown.colormap.name} | {name: getattr(shown, name) for name in _LOOK}
    return {
        "ndisplay": dims.ndisplay,
        "order": [axis - others for axis in dims.order if axis >= others],
        "point": np.divide(dims.point[others:], per_unit),
        "orientation": [str(each) for each in model.orientation],
        "angles": model.angles,
        "perspective": model.perspective,
        "center": np.divide(model.center, per_unit[-1]),
        "zoom": model.zoom * per_unit[-1],
    } | look


def restore_viewpoint(viewer: Viewer, scan: Image, view: dict[str, Any]) -> None:
    """Restore what can be restored. A missing or invalid view must not stop a workspace opening."""
    dims, model, per_unit = viewer.dims, camera(viewer), world_per_unit(viewer, scan)
    others = dims.ndim - scan.ndim
    for name in (*_LOOK, "colormap") if isinstance(scan, Image) else ():
        with suppress(*_UNFIT):
            setattr(scan, name, float(_within(view[name], 0.01, 100)) if name == "gamma" else str(view[name]))
    with suppress(*_UNFIT):
        if sorted(view["order"]) != list(range(scan.ndim)) or view["ndisplay"] not in (2, 3):
            return  # napari would keep the bad value, though it raises
        dims.order = (*range(others), *(int(axis) + others for axis in view["order"]))
        dims.ndisplay = int(view["ndisplay"])
        dims.set_point(range(others, dims.ndim), (_within(view["point"]) * per_unit).tolist())
        zoom, size = float(view["zoom"]), float(np.ptp(scan.extent.world, axis=0).max()) or 1
        _within(zoom * size, 1e-3, 1e9)  # the scan's width in pixels
        angles, perspective = _within(view["angles"]).reshape(3), float(_within(view["perspective"], 0, 170))
        model.orientation = tuple(view["orientation"])
        model.angles, model.perspective = tuple(angles), perspective
        model.center = tuple(_within(view["center"]).reshape(3) * per_unit[-1])
        model.zoom = zoom / per_unit[-1]


def _within(values: Any, low: float = -LONGEST, high: float = LONGEST) -> np.ndarray:
    numbers = np.asarray(values, float)
    if not ((low <= numbers) & (numbers <= high)).all():
        raise ValueError("out of range")
    return numbers


def appearance_keys(session: Session) -> dict[str, Any]:
    return {
        "appearance": session.appearance.to_dict(),
        "planes": session.shows_planes,
        "focus": session.focus,
    }


def restore_appearance(session: Session, view: dict[str, Any], ndim: int) -> None:
    """A view that names no appearance was one of napari's own renderings."""
    if "rendering" in view:
        session.appearance = Appearance()
    with suppress(*_UNFIT):
        session.appearance = Appearance.from_dict(view["appearance"])
        session.shows_planes = bool(view["planes"])
        session.focus = tuple(_within(view["focus"]).reshape(ndim).tolist())
