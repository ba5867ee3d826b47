"""The axes and transformations of an OME-Zarr image."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_maxtree.base.volume import SPACE, Volume, default_axes
from napari_maxtree.files.axes import named_volume
from napari_maxtree.files.source import Source
from napari_maxtree.files.world import seconds_in, unit_named

Json = dict[str, Any]

_KINDS_BY_NAME = {"t": "time", "c": "channel"}


def multiscales(node: Any) -> list[Json]:
    """The images that a group describes."""
    return node.attrs.get("ome", node.attrs).get("multiscales", [])


def level_volume(source: Source, array: Any, image: Json, level: int) -> Volume:
    """One level of the image, as a Volume with its geometry."""
    own = image["datasets"][level].get("coordinateTransformations", [])
    shared = image.get("coordinateTransformations", [])
    axes = _axes(image, own, array.ndim)
    if "coordinateSystems" in image:  # from 0.6; the image's transformations lead to other systems
        if kinds := {step.get("type") for step in _flat(shared)} - {"identity"}:
            source.warn(
                f"its {', '.join(sorted(map(str, kinds)))} to other coordinate systems is not applied"
            )
        shared = []
    if level and not own:
        source.doubt_spacing("it is a coarse level of a pyramid that does not state its scale")
    scale, origin = np.ones(array.ndim), np.zeros(array.ndim)
    for step in _flat([*own, *shared]):
        if "scale" in step or "translation" in step:
            scale, origin = (
                scale * step.get("scale", 1),
                origin * step.get("scale", 1) + step.get("translation", 0),
            )
        elif step.get("type") != "identity":
            source.warn(f"its transformation of type {step.get('type')!r} is not applied; check the spacing")
    letters = _letters(axes)
    units = {letter: unit_named(axis.get("unit")) for letter, axis in zip(letters, axes, strict=True)}
    steps, place = (
        {letter: (each[at], units[letter]) for at, letter in enumerate(letters) if letter in SPACE}
        for each in (scale, origin)
    )
    time_step = scale[letters.index("T")] * seconds_in(units["T"]) if "T" in letters else None
    return named_volume(source, array, letters, steps, place, time_step)


def _axes(image: Json, transformations: list[Json], ndim: int) -> list[Json]:
    stated = image.get("axes")
    if systems := image.get("coordinateSystems"):
        output = transformations[-1].get("output") if transformations else None
        name = output.get("name") if isinstance(output, dict) else output
        stated = next((each for each in systems if each.get("name") == name), systems[0])["axes"]
    stated = stated or list("tczyx" if ndim == 5 else default_axes(ndim).lower())
    if len(stated) != ndim:
        raise ValueError(f"its metadata names {len(stated)} axes, and its array has {ndim}")
    return [{"name": axis} if isinstance(axis, str) else axis for axis in stated]


def _letters(axes: list[Json]) -> list[str]:
    """The axis letters. Spatial axes go by their names if those are z, y and x, or else by order."""
    kinds = [axis.get("type") or _KINDS_BY_NAME.get(axis["name"].lower(), "space") for axis in axes]
    space = [place for place, kind in enumerate(kinds) if kind == "space"]
    names = [axes[place]["name"].upper() for place in space]
    by_name = len(set(names) & set(SPACE)) == len(space)
    letters = ["T" if kind == "time" else "C" for kind in kinds]
    for place, letter in zip(reversed(space), reversed(names if by_name else SPACE), strict=False):
        letters[place] = letter
    return letters


def _flat(transformations: list[Json]) -> Iterator[Json]:
    for step in transformations:
        yield from _flat(step["transformations"]) if step.get("type") == "sequence" else [step]
