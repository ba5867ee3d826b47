"""Connected filters on 2-D and 3-D images: build a Max-tree once, then filter it in milliseconds.

The names in ``__all__`` are the public API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_maxtree.base.labelling import distance_transform, label
    from napari_maxtree.base.volume import Volume
    from napari_maxtree.chunked import filter_chunked
    from napari_maxtree.files import read, write
    from napari_maxtree.files.tables import Table
    from napari_maxtree.kernels.threads import Cancelled
    from napari_maxtree.mesh.mesh import Mesh
    from napari_maxtree.network.network import Network, centrelines
    from napari_maxtree.objects.watersheds import topological_watershed, watershed
    from napari_maxtree.prepare import smooth, tubeness
    from napari_maxtree.recipe.analysis import Analysis, analyse
    from napari_maxtree.recipe.recipe import Recipe
    from napari_maxtree.recipe.suggestions import suggest
    from napari_maxtree.separation import separate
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
    "MaxTree",
    "Mesh",
    "MinTree",
    "Network",
    "Recipe",
    "Table",
    "Volume",
    "analyse",
    "area_closing",
    "area_opening",
    "centrelines",
    "closing_by_reconstruction",
    "distance_transform",
    "filter_chunked",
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
_HOMES = {
    "chunked": ("filter_chunked",),
    "files": ("read", "write"),
    "kernels.threads": ("Cancelled",),
    "network.network": ("Network", "centrelines"),
    "files.tables": ("Table",),
    "mesh.mesh": ("Mesh",),
    "recipe.analysis": ("Analysis", "analyse"),
    "prepare": ("smooth", "tubeness"),
    "recipe.recipe": ("Recipe",),
    "recipe.suggestions": ("suggest",),
    "separation": ("separate",),
    "tree.operators": (
        "area_closing",
        "area_opening",
        "closing_by_reconstruction",
        "opening_by_reconstruction",
    ),
    "base.labelling": ("distance_transform", "label"),
    "objects.watersheds": ("topological_watershed", "watershed"),
    "tree.maxtree": ("MaxTree", "MinTree"),
    "base.volume": ("Volume",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
