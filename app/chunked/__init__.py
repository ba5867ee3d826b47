"""Volumes larger than memory: the same exact filter, as a Dask graph."""

from napari_maxtree.chunked.array import filter_chunked

__all__ = ["filter_chunked"]
