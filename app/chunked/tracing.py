"""The network of a mask on disk. Each tile traces its surroundings too, and keeps the lines in its box."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.chunked.passes import Passes, Results, Tile
from napari_maxtree.chunked.running import ONE_THREAD
from napari_maxtree.chunked.views import read, shape_of
from napari_maxtree.mask.mask import Mask
from napari_maxtree.network.branches import Curves, measured, trace_curves
from napari_maxtree.network.network import Geometry, Network
from napari_maxtree.network.skeleton import flat_thickness, least_prune, thin_mask
from napari_maxtree.network.stitching import Part, clipped, stitched

# A margin, in steps of the finest axis, has the least width plus this many radii of the thickest vessel.
_LEAST_MARGIN, _RADII, _FIRST_RADIUS = 16, 4, 4


class Traced(NamedTuple):
    network: Network
    on_lines: np.ndarray  # the label of the regions at each point
    on_nodes: np.ndarray
    vessels: np.ndarray  # rows of a label and a number of voxels of vessel in it
    is_settled: bool  # false if a margin was too narrow for its vessels


def trace_network(passes: Passes, mask: Any, geometry: Geometry, prune: float | None, regions: Any) -> Traced:
    """``regions`` is an image of whole numbers, or None for one of ones."""
    spacing = geometry.spacing
    prune = least_prune(passes.shape, spacing) if prune is None else prune
    margins = _margins(_FIRST_RADIUS * min(spacing), prune, spacing)
    passes.check_fits(margins, "tracing centrelines")
    parts = passes.gather(partial(_trace_tile, mask, regions, spacing, prune, passes.most_read), [], margins)
    curves, on_lines, on_nodes = stitched([Part(Curves(*part[5:]), *part[2:5]) for part in parts], spacing)
    graph = measured(curves, flat_thickness(passes.shape, spacing), np.zeros(0, bool))
    vessels, is_settled = np.concatenate([part[0] for part in parts]), all(part[1] for part in parts)
    return Traced(Network(graph, passes.shape, geometry, prune), on_lines, on_nodes, vessels, is_settled)


def tally(labels: np.ndarray) -> np.ndarray:
    """Rows of a label and its number of voxels."""
    values = labels.ravel()
    starts = np.flatnonzero(np.append(len(values) > 0, values[1:] != values[:-1]))  # runs are far fewer
    found, at = np.unique(values[starts], return_inverse=True)
    counts = np.bincount(at, np.diff(starts, append=len(values)), len(found))
    return np.column_stack([found.astype(np.int64), counts.astype(np.int64)])


def _margins(radius: float, prune: float, spacing: tuple[float, ...]) -> list[int]:
    width = _LEAST_MARGIN * min(spacing) + _RADII * radius + prune
    return [max(math.ceil(min(width / step, 2**31)), _LEAST_MARGIN // 2) for step in spacing]


def _trace_tile(
    mask: Any, regions: Any, spacing: tuple[float, ...], prune: float, most_read: int, tile: Tile
) -> Results:
    radius = _FIRST_RADIUS * min(spacing)
    while True:
        labels = read(mask, tile.read)
        labels = labels if labels.dtype == bool else Mask(labels).as_numbers()
        skeleton = thin_mask(labels, spacing, ONE_THREAD, lambda _: None, [side.start for side in tile.read])
        thickest = float(skeleton.inscribed.max(initial=0))
        if is_settled := thickest <= radius or shape_of(tile.read) == tile.shape:
            break
        wider = tile.with_margins(_margins(radius := 1.2 * thickest, prune, spacing))
        if math.prod(shape_of(wider.read)) > 1.5 * most_read:
            break
        tile = wider
    part = clipped(trace_curves(skeleton, prune, ONE_THREAD)[0], tile.own, tile.shape, spacing)

    filled = np.zeros(labels.shape, bool)
    skeleton.cropped(filled)[:] = skeleton.mask
    near = tile.with_margins((2, 2, 2))
    numbers = np.ones(shape_of(near.read), np.uint8) if regions is None else read(regions, near.read)

    def regions_at(positions: np.ndarray) -> np.ndarray:
        voxels = np.rint(positions / spacing).astype(np.intp) - [side.start for side in near.read]
        return numbers[tuple(voxels.clip(0, np.subtract(numbers.shape, 1)).T)].astype(np.int64)

    vessels, curves = tally(numbers[near.inner][filled[tile.inner]]), part.curves
    return (
        vessels,
        np.array(is_settled),
        part.is_cut,
        regions_at(curves.points),
        regions_at(curves.nodes),
        *curves,
    )
