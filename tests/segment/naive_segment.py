"""Slow references, written from the definitions. They share no code with the product."""

import heapq
import itertools
import math

import numpy as np
from scipy import ndimage

AXES_MOVED = {4: 1, 8: 2, 6: 1, 18: 2, 26: 3}


def structure(connectivity):
    return ndimage.generate_binary_structure(2 if connectivity in (4, 8) else 3, AXES_MOVED[connectivity])


def graph_of(inside, connectivity):
    """Each voxel inside, in scan order, with its neighbours inside."""
    moves = [move for move in (np.argwhere(structure(connectivity)) - 1).tolist() if any(move)]
    graph = {voxel: [] for voxel in np.ndindex(inside.shape) if inside[voxel]}
    for voxel, move in itertools.product(graph, moves):
        other = tuple(at + by for at, by in zip(voxel, move, strict=True))
        if other in graph:
            graph[voxel].append(other)
    return graph


def cheapest(graph, starts, extend):
    """Dijkstra from ``{voxel: cost}``; ``extend(cost, p, q)`` is the cost after a step, or None if barred."""
    costs, heap = {}, sorted((cost, voxel) for voxel, cost in starts.items())
    while heap:
        cost, voxel = heapq.heappop(heap)
        if voxel not in costs:
            costs[voxel] = cost
            for other in graph[voxel]:
                if (further := extend(cost, voxel, other)) is not None:
                    heapq.heappush(heap, (further, other))
    return costs


def flat_zones(graph, f):
    zones, seen = [], set()
    for voxel in graph:
        if voxel not in seen:
            zones.append(set(cheapest(graph, {voxel: 0}, lambda _, p, q: 0 if f[p] == f[q] else None)))
            seen |= zones[-1]
    return zones


def paint(shape, regions):
    labels = np.zeros(shape, np.int64)
    for name, voxels in regions.items():
        for voxel in voxels:
            labels[voxel] = name
    return labels


def label(image, connectivity, zero_is_background):
    graph = graph_of(image != 0 if zero_is_background else np.ones(image.shape, bool), connectivity)
    return paint(image.shape, dict(enumerate(flat_zones(graph, image), 1)))


def distance(binary, metric, spacing):
    steps = np.abs(np.argwhere(np.ones(binary.shape))[:, None] - np.argwhere(binary == 0)) * spacing
    order = {"euclidean": 2, "manhattan": 1, "chessboard": np.inf}[metric]
    return np.linalg.norm(steps, order, axis=2).min(axis=1, initial=np.inf).reshape(binary.shape)


def landscape(image, connectivity, markers, mask):
    """The graph, its levels and its labelled minima, once any markers are imposed as the only minima."""
    graph = graph_of(np.ones(image.shape, bool) if mask is None else mask, connectivity)
    f = {voxel: int(image[voxel]) for voxel in graph}
    if markers is None:
        minima = [z for z in flat_zones(graph, f) if all(f[q] >= f[p] for p in z for q in graph[p])]
        return graph, f, dict(enumerate(minima, 1))
    marked = {voxel: int(image.min()) - 1 for voxel in graph if markers[voxel]}
    filled = cheapest(graph, marked, lambda level, _, q: max(level, f[q]))
    minima = {int(markers[v]): {p for p in marked if markers[p] == markers[v]} for v in marked}
    return {voxel: graph[voxel] for voxel in filled}, filled, minima


def strictly_nearest(costs):
    """From ``{name: {voxel: cost}}``, the voxels that each name reaches more cheaply than all the others."""
    return {
        name: {
            voxel
            for voxel, cost in own.items()
            if all(cost < other.get(voxel, math.inf) for other in costs.values() if other is not own)
        }
        for name, own in costs.items()
    }


def topographic(image, connectivity, markers=None, mask=None):
    """The thesis's definitions 8 and 10, by shortest paths under the costs of its equation 6.5."""
    graph, f, minima = landscape(image, connectivity, markers, mask)
    edges = {p: 1 for p in graph if any(f[q] < f[p] for q in graph[p])}
    lower_distance = cheapest(graph, edges, lambda steps, p, q: steps + 1 if f[p] == f[q] else None)
    longest = max(lower_distance.values(), default=1)
    complete = {p: longest * f[p] + lower_distance.get(p, 1) - 1 for p in graph}
    slope = {p: max(complete[p] - complete[q] for q in [p, *graph[p]]) for p in graph}
    sources = set().union(*minima.values())

    def walk(cost, p, q):
        if q in sources:  # so that markers which touch stay apart
            return None
        if complete[p] == complete[q]:
            return cost + (slope[p] + slope[q]) / 2
        return cost + slope[max(p, q, key=complete.get)]

    costs = {name: cheapest(graph, {p: complete[p] for p in voxels}, walk) for name, voxels in minima.items()}
    return paint(image.shape, strictly_nearest(costs))


def immersion(image, connectivity, markers=None, mask=None):
    """The thesis's definition 4: at each level, the geodesic influence zones of the basins so far."""
    graph, f, minima = landscape(image, connectivity, markers, mask)
    basins = {}
    for level in sorted(set(f.values())):

        def swim(steps, _, q, level=level):
            return steps + 1 if f[q] <= level else None

        basins = strictly_nearest({n: cheapest(graph, dict.fromkeys(b, 0), swim) for n, b in basins.items()})
        basins |= {name: voxels for name, voxels in minima.items() if f[next(iter(voxels))] == level}
    return paint(image.shape, basins)


def topological_faults(image, result, connectivity):
    """How ``result`` fails to be a topological watershed of ``image``."""
    faults = [] if np.all(result <= image) else ["above the input"]
    if not np.isin(result, image).all():
        faults.append("new levels")
    footprint = structure(connectivity)
    for level, above in itertools.zip_longest(np.unique(image), np.unique(image)[1:]):
        before, count = ndimage.label(image <= level, footprint)
        after, new_count = ndimage.label(result <= level, footprint)
        if not count == new_count == len(np.unique(after[before > 0])):
            faults.append(f"other components at level {level}")
        # A voxel of the next level is W-destructible if it touches exactly one of these components.
        largest = ndimage.maximum_filter(after, footprint=footprint, mode="constant")
        smallest = ndimage.minimum_filter(
            np.where(after, after, new_count + 1), footprint=footprint, mode="constant", cval=new_count + 1
        )
        if above is not None and np.any((result == above) & (largest == smallest)):
            faults.append(f"a W-destructible voxel at level {above}")
    return faults
