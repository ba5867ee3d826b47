"""Connected filters on 2-D and 3-D images: build a Max-tree once, then filter it in milliseconds.

The names in ``__all__`` and their documented members are public, and keep working in later releases. So do
the command line, the panels' names, the filter panel's five scriptable controls and the stored formats.
Every submodule is internal. Importing the package imports neither Qt nor napari.

An image is a `Volume` or a 2-D or 3-D array of bool, integers or floats, in any memory layout. Axes go
slowest first: ``(z, y, x)``. Inputs are never changed. Lengths are in the unit of the spacing, which is the
Volume's unless ``spacing`` is given, and 1 for an array. A second image, such as a mask, is matched to the
first voxel by voxel. Only recipes, `suggest`, `analyse` and `write` take a Volume with time or channel axes.

Bad arguments raise ValueError or TypeError. Work that would not fit in the free memory raises MemoryError,
with the figures. Setting the ``cancel`` event, from any thread, raises `Cancelled`.

Examples
--------
>>> import threading
>>> import numpy as np
>>> import napari_maxtree as mt
>>> cancel = threading.Event()
>>> cancel.set()
>>> try:
...     mt.MaxTree(np.eye(3), cancel=cancel)
... except mt.Cancelled:
...     print("stopped")
stopped
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from napari_maxtree.base.labelling import distance_transform, label
    from napari_maxtree.base.volume import Volume
    from napari_maxtree.chunked.array import filter_chunked
    from napari_maxtree.files import read, write
    from napari_maxtree.files.tables import Column, Table
    from napari_maxtree.kernels.threads import Cancelled
    from napari_maxtree.mesh.mesh import Mesh
    from napari_maxtree.network.branches import Lines, Nodes
    from napari_maxtree.network.network import Nearest, Network, centrelines
    from napari_maxtree.network.routes import Route
    from napari_maxtree.objects.watersheds import topological_watershed, watershed
    from napari_maxtree.prepare.filters import smooth, tubeness
    from napari_maxtree.recipe.analysis import Analysis, analyse
    from napari_maxtree.recipe.fitting import fit
    from napari_maxtree.recipe.recipe import Recipe
    from napari_maxtree.recipe.suggestions import suggest
    from napari_maxtree.separation.masks import separate
    from napari_maxtree.tree.maxtree import MaxTree, MinTree
    from napari_maxtree.tree.operators import (
        area_closing,
        area_opening,
        closing_by_reconstruction,
        opening_by_reconstruction,
    )

__all__ = [
    "Analysis",
    "Cancelled",
    "Column",
    "Lines",
    "MaxTree",
    "Mesh",
    "MinTree",
    "Nearest",
    "Network",
    "Nodes",
    "Recipe",
    "Route",
    "Table",
    "Volume",
    "analyse",
    "area_closing",
    "area_opening",
    "centrelines",
    "closing_by_reconstruction",
    "distance_transform",
    "filter_chunked",
    "fit",
    "label",
    "opening_by_reconstruction",
    "read",
    "separate",
    "smooth",
    "suggest",
    "topological_watershed",
    "tubeness",
    "watershed",
    "write",
]

# Imported on first use, so that napari's plugin discovery and `--help` do not wait for numba.
# The API reference follows this order.
_HOMES = {
    "files": ("read", "write"),
    "base.volume": ("Volume",),
    "recipe.suggestions": ("suggest",),
    "recipe.recipe": ("Recipe",),
    "recipe.analysis": ("analyse", "Analysis"),
    "recipe.fitting": ("fit",),
    "files.tables": ("Table", "Column"),
    "mesh.mesh": ("Mesh",),
    "network.network": ("centrelines", "Network", "Nearest"),
    "network.branches": ("Nodes", "Lines"),
    "network.routes": ("Route",),
    "tree.maxtree": ("MaxTree", "MinTree"),
    "tree.operators": (
        "area_opening",
        "area_closing",
        "opening_by_reconstruction",
        "closing_by_reconstruction",
    ),
    "chunked.array": ("filter_chunked",),
    "prepare.filters": ("smooth", "tubeness"),
    "separation.masks": ("separate",),
    "base.labelling": ("label", "distance_transform"),
    "objects.watersheds": ("watershed", "topological_watershed"),
    "kernels.threads": ("Cancelled",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
