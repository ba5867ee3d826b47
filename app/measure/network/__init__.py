"""From a mask of vessels to centrelines, a graph of branches, and their measures."""

from napari_maxtree.measure.network.network import Network, centrelines

__all__ = ["Network", "centrelines"]
