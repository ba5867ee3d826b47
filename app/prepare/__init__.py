"""Before the tree: the region to work in, and what is done to its grey values."""

from napari_maxtree.prepare.filters import smooth, tubeness

__all__ = ["smooth", "tubeness"]
