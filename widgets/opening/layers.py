"""A file as napari layers."""

from typing import Any

import numpy as np
from napari.components import ViewerModel

from napari_maxtree.files import load
from napari_maxtree.files.formats import stem_of
from napari_maxtree.files.source import Source
from napari_maxtree.volume import Volume
from napari_maxtree.widgets.geometry import layer_data

LayerData = tuple[np.ndarray, dict[str, Any], str]


def read_layers(source: Source) -> list[LayerData]:
    """One image layer, or one for each colour of an RGB image. Safe off the GUI thread."""
    volume = load(source)
    name = stem_of(source.path) + ("" if source.series is None else f" series {source.series}")
    colours = ("red", "green", "blue")
    if "S" not in volume.axes or volume.data.shape[volume.axes.index("S")] not in (3, 4):
        return [_image(volume, name=name)]
    limits = _limits(volume.data)
    return [
        _image(_colour(volume, index), name=f"{name} {colour}", colormap=colour, contrast_limits=limits)
        for index, colour in enumerate(colours)
    ]


def face_patient(viewer: ViewerModel) -> None:
    """Look from the feet, as radiologists do. napari's default camera would mirror the patient in 3-D."""
    _, vertical, horizontal = viewer.scene.camera.orientation
    upright = (vertical == "down") == (horizontal == "right")
    viewer.scene.camera.orientation = ("away" if upright else "towards", vertical, horizontal)


def _image(volume: Volume, **options: Any) -> LayerData:
    data, geometry = layer_data(volume)
    looks = {"blending": "additive"} if "colormap" in options else {"contrast_limits": _limits(data)}
    return data, geometry | looks | options | {"rgb": False}, "image"


def _colour(volume: Volume, index: int) -> Volume:
    data = volume.data.take(index, volume.axes.index("S"))
    return Volume(data, volume.spacing, volume.units, volume.affine, axes=volume.axes.replace("S", ""))


def _limits(data: np.ndarray) -> tuple[float, float]:
    """The finite range of all the voxels: napari would look at three slices."""
    low, high = float(data.min()), float(data.max())
    if not np.isfinite([low, high]).all():
        finite = np.isfinite(data)
        low, high = (
            float(data.min(where=finite, initial=np.inf)),
            float(data.max(where=finite, initial=-np.inf)),
        )
    if low > high:
        return 0.0, 1.0
    return (low, high) if low < high else (low, low + max(1.0, abs(low)))
