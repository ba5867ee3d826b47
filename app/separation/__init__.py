"""Part what touches: share an image out between Keep and Remove marks, along its darkest necks."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_maxtree.separation.masks import separate

__all__ = ["separate"]


def __getattr__(name: str) -> Any:
    """On first use, so that reading a recipe's marks does not wait for numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from napari_maxtree.separation.masks import separate

    return separate
