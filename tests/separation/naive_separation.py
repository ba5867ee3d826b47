"""docs/methods.md's definition, voxel by voxel. It knows nothing of basins or passes."""

from itertools import product

import numpy as np

AXES_MOVED = {4: 1, 8: 2, 6: 1, 18: 2, 26: 3}


def around(voxel, connectivity):
    """In scan order, and beyond the image too."""
    for move in product((-1, 0, 1), repeat=len(voxel)):
        if 0 < np.count_nonzero(move) <= AXES_MOVED[connectivity]:
            yield tuple(index + step for index, step in zip(voxel, move, strict=True))


def steps_from(starts, neighbours, value):
    """Steps from the nearest start, without leaving the plateau."""
    steps, wave, count = {}, set(starts), 0
    while wave:
        steps.update(dict.fromkeys(wave, count))
        wave = {n for v in wave for n in neighbours[v] if value.get(n) == value[v] and n not in steps}
        count += 1
    return steps


def owners(image, marks, floor, connectivity):
    """Each voxel's mark, or -1. ``marks`` is a list of lists of voxels."""
    value = {v: image[v].item() for v in np.ndindex(image.shape) if image[v] >= floor}
    neighbours = {v: list(around(v, connectivity)) for v in value}
    under = [v for v in value if any(n in value and value[n] > value[v] for n in neighbours[v])]
    from_brighter = {v: steps + 1 for v, steps in steps_from(under, neighbours, value).items()}
    order = sorted(value, key=lambda v: (-value[v], from_brighter.get(v, 0), v))
    turn = {v: place for place, v in enumerate(order)}

    counted = [sorted(set(mark) & set(value)) for mark in marks]
    owner = dict.fromkeys(value, -1)
    for index in sorted(range(len(marks)), key=lambda n: (len(counted[n]), counted[n], n), reverse=True):
        owner.update(dict.fromkeys(counted[index], index))
    marked = {v for v in value if owner[v] >= 0}
    for voxel in set(value) - marked:
        if beside := marked.intersection(neighbours[voxel]):
            owner[voxel] = owner[min(beside)]
    from_marked = {v: steps_from([v], neighbours, value) for v in value if owner[v] >= 0}
    for voxel in value:
        rivals = [(steps[voxel], start) for start, steps in from_marked.items() if voxel in steps]
        if rivals and min(rivals)[0] < from_brighter.get(voxel, np.inf):
            owner[voxel] = owner[min(rivals)[1]]

    group = {v: [v] for v in value}
    for voxel in order:
        earlier = [n for n in neighbours[voxel] if n in value and turn[n] < turn[voxel]]
        for other in [min(earlier, key=turn.get), *earlier] if earlier else []:
            if group[voxel] is not group[other] and -1 in (owner[voxel], owner[other]):
                joined, mark = group[voxel] + group[other], max(owner[voxel], owner[other])
                for member in joined:
                    group[member], owner[member] = joined, mark

    result = np.full(image.shape, -1)
    for voxel, mark in owner.items():
        result[voxel] = mark
    return result


def kept(image, owned, keeps, floor):
    """The mask that the `owners` make, given whether each mark is a Keep."""
    stays = np.array([*keeps, not any(keeps)])
    return stays[owned] & (image >= floor)
