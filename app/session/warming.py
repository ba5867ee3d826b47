"""Compiles the kernels ahead of their use: ``python -m napari_maxtree.session.warming [--essentials]``.

Compiling holds the GIL, so the viewer has it done by another process, and then finds the kernels on disk.
``--list`` prints what `first_kernels` compiles.
"""

import gc
import json
import sys
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

import napari_maxtree as mt
from napari_maxtree.base.errors import report
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.filter.settings import NO_FILTER, FilterSettings
from napari_maxtree.kernels.cache import receipt_path
from napari_maxtree.kernels.signatures import Signature, compiled_signatures
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.scene.bricks import Cell
from napari_maxtree.session.buffers import Buffers
from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.correcting import CUT, JOIN, repair
from napari_maxtree.session.first_kernels import STAGES
from napari_maxtree.session.rendering import RenderRequest
from napari_maxtree.tree.catalog import ATTRIBUTES, RULES

# Large enough to need merges, whose kernels a single block would leave out.
_SHAPE = (40, 48, 48)


def main() -> None:
    gc.set_threshold(100_000)  # compiling makes millions of objects
    if "--list" in sys.argv:
        return print("[\n" + ",\n".join(map(json.dumps, _first_signatures())) + "\n]")
    for name, stage in zip(STAGES, _WORK, strict=True):
        if (receipt := receipt_path(name)) is not None and not receipt.exists():
            report(f"compiling for this computer, once: {name}")
            stage()
            receipt.touch()
        if "--essentials" in sys.argv:
            return


def _first_signatures() -> list[Signature]:
    """Those of a first result, the tree's first."""
    _first_result(_scan("u1"))
    return sorted(compiled_signatures(), key=lambda each: ".tree." not in each[0])


def _first_result(image: np.ndarray, cells: Sequence[Cell | None] = (None,)) -> None:
    mt.suggest(image).apply(image)
    tree, buffers = BuiltTree(mt.MaxTree(image)), Buffers()
    tree.tree.spectrum("non_compactness", [1.0])
    for cell in cells:
        RenderRequest(tree, FilterSettings(), volumetric=True, cell=cell).render(buffers)


def _scan(dtype: str) -> np.ndarray:
    return vessel_phantom(_SHAPE).image.astype(dtype)


def _first_picture(*dtypes: str) -> None:
    for image in map(_scan, dtypes):
        _first_result(image, (None, None, (2, 2, 2)))  # a frame, a repaint and a draft
        mt.tubeness(image, 1)
        tree = mt.MaxTree(image, 26)
        tree.paint(tree.level.astype(np.float32))
        for rule in "subtractive", "max":
            tree.filter("non_compactness", 1, rule)
        mt.distance_transform(mt.label(image > 100) > 0)  # for a CT's anatomy


def _filters() -> None:
    for dtype in "u1", "u2", "i2", "f4":
        tree = mt.MaxTree(_scan(dtype))
        for name in ATTRIBUTES:
            tree.spectrum(name, [1.0])
        for rule in RULES:
            tree.residue(tree.select_peaks(2), rule=rule)


def _tools() -> None:
    image = _scan("u1")
    peak = np.unravel_index(image.argmax(), image.shape)
    for dtype in "i2", "u1", "u2":
        mt.separate(image.astype(dtype), [peak], [], 100)
    mt.centrelines(image > 100)
    rods = np.zeros((9, 9, 40), np.uint8)
    rods[3:6, 3:6, :17] = rods[3:6, 3:6, 22:] = 1
    for tool, clicks in (JOIN, [(4, 4, 16), (4, 4, 22)]), (CUT, [(4, 4, 8)]):
        repair(Pipeline(mt.Volume(rods)), mt.Recipe(NO_FILTER), tool, clicks, 0)
    for each in image, image.max(axis=0):
        mt.analyse(each).warnings  # noqa: B018 (asking computes it)
    mt.watershed(-mt.distance_transform(image > 100).astype(np.float32), method="immersion", lines=False)


_WORK: tuple[Callable[[], None], ...] = (
    partial(_first_picture, "u1", "i2", "u2"),
    partial(_first_picture, "f4"),
    _filters,
    _tools,
)

if __name__ == "__main__":
    main()
