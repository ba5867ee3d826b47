"""Compiles the kernels ahead of their use: ``python -m napari_maxtree.session.warming [--essentials]``.

Compiling holds the GIL, so the viewer has it done by another process, and then finds the kernels on disk.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np
import psutil

import napari_maxtree as mt
from napari_maxtree.base.errors import report
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.filter.settings import NO_FILTER, FilterSettings
from napari_maxtree.kernels.cache import receipt_path
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.session.buffers import Buffers
from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.correcting import CUT, JOIN, repair
from napari_maxtree.session.rendering import RenderRequest
from napari_maxtree.tree.catalog import ATTRIBUTES, RULES

# Large enough to need merges, whose kernels a single block would leave out.
_SHAPE = (40, 48, 48)


def main() -> None:
    gc.set_threshold(100_000)  # compiling makes millions of objects
    for name, stage in STAGES.items():
        if (receipt := receipt_path(name)) is not None and not receipt.exists():
            report(f"compiling for this computer, once: {name}")
            stage()
            receipt.touch()
        if "--essentials" in sys.argv:
            return


@contextmanager
def warming_in_background() -> Iterator[None]:
    """Compile in another process during the block, unless all is cached or no cache is writable."""
    receipts = map(receipt_path, STAGES)
    if all(each is None or each.exists() for each in receipts):
        yield
        return
    none = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdin=none, stdout=none, stderr=none
    ) as process:
        with suppress(psutil.Error):
            psutil.Process(process.pid).nice(psutil.IDLE_PRIORITY_CLASS if os.name == "nt" else 19)
        try:
            yield
        finally:
            process.kill()


def _scan(dtype: str) -> np.ndarray:
    return vessel_phantom(_SHAPE).image.astype(dtype)


def _first_picture(*dtypes: str) -> None:
    buffers = Buffers()
    for image in map(_scan, dtypes):
        mt.tubeness(image, 1)
        mt.suggest(image).apply(image)
        tree = mt.MaxTree(image, 26)
        tree.spectrum("non_compactness", [1.0])
        tree.paint(tree.level.astype(np.float32))
        for rule in "subtractive", "max":
            tree.filter("non_compactness", 1, rule)
        for cell in None, None, (2, 2, 2):  # a frame, a repaint and a draft
            RenderRequest(BuiltTree(tree), FilterSettings(), volumetric=True, cell=cell).render(buffers)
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


# The likeliest first.
STAGES: dict[str, Callable[[], None]] = {
    "the first picture": partial(_first_picture, "u1", "i2", "u2"),
    "floats": partial(_first_picture, "f4"),
    "the other filters": _filters,
    "the measuring tools": _tools,
}

if __name__ == "__main__":
    main()
