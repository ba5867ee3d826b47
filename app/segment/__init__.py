"""From picture to measurements: components, distances, watersheds and a table of objects."""

from napari_maxtree.segment.basins import topological_watershed, watershed
from napari_maxtree.segment.regions import distance_transform, label

__all__ = ["distance_transform", "label", "topological_watershed", "watershed"]
