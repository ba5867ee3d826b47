"""From picture to measurements: components, distances, watersheds and a table of objects."""

from napari_maxtree.measure.basins import topological_watershed, watershed
from napari_maxtree.measure.regions import distance_transform, label

__all__ = ["distance_transform", "label", "topological_watershed", "watershed"]
