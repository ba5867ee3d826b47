"""Connected components: a union-find over runs of equal voxels, joined in slabs and then across their seams.

A run's parent is never a later run, so a component's root is its first run in scan order.
"""

import numpy as np

from napari_maxtree.kernels.grid import as_volume, neighbours
from napari_maxtree.kernels.intrinsics import RUN, changes_in_run, lowest_bit
from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.segment.workers import Workers, as_input, pieces

_BACKGROUND = -1


def label_components(
    image: np.ndarray, connectivity: int, workers: Workers, zero_is_background: bool = True
) -> np.ndarray:
    """int32 labels, 1..n in scan order, of an image of unsigned integers."""
    _, height, width = as_volume(image).shape
    voxels = as_input(image).reshape(-1)
    row_count = voxels.size // width

    first_run = np.zeros(row_count + 1, np.int64)
    workers.share(lambda *rows: _count_runs(voxels, width, first_run[1:], *rows), row_count, width)
    np.cumsum(first_run, out=first_run)
    starts, parent = np.empty(first_run[-1] + 1, np.uint32), np.empty(first_run[-1], np.int32)
    workers.share(lambda *rows: _find_runs(voxels, width, first_run, starts, *rows), row_count, width)

    links = _row_links(connectivity)

    def join(rows: tuple[int, int], earlier: tuple[int, int]) -> None:
        _join_rows(voxels, height, width, first_run, starts, parent, links, rows, earlier)

    def join_slab(start: int, stop: int) -> None:
        runs = slice(first_run[start], first_run[stop])
        _make_sets(voxels, starts, parent, zero_is_background, runs.start, runs.stop)
        join((start, stop), (start, stop))

    def join_seam(pair: tuple[tuple[int, int], tuple[int, int]]) -> None:
        earlier, (start, stop) = pair
        join((start, min(stop, start + height + 1)), earlier)

    workers.share(join_slab, row_count, width)
    slabs = pieces(row_count, width)
    while len(slabs) > 1:  # a pair's sets lie within the pair, so pairs need no locks
        pairs = list(zip(slabs[::2], slabs[1::2], strict=False))
        workers.map(join_seam, pairs)
        slabs = [(first[0], second[1]) for first, second in pairs] + slabs[2 * len(pairs) :]

    _number_sets(parent)
    labels = np.zeros(voxels.size, np.int32)
    workers.share(
        lambda start, stop: _paint_runs(starts, parent, labels, first_run[start], first_run[stop]),
        row_count,
        width,
    )
    return labels.reshape(image.shape)


def _row_links(connectivity: int) -> np.ndarray:
    """(dz, dy, reach along x) for each earlier row that holds neighbours."""
    earlier = neighbours(connectivity)[: connectivity // 2].tolist()
    reach = {(dz, dy): dx for dz, dy, dx in earlier if dz or dy}  # scan order leaves the largest dx
    return np.array([(dz, dy, dx) for (dz, dy), dx in reach.items()], np.int64)


@kernel
def _count_runs(voxels: np.ndarray, width: int, counts: np.ndarray, start: int, stop: int) -> None:
    for row in range(start, stop):
        values = voxels[row * width : (row + 1) * width]
        count = 1
        for x in range(width - 1):
            count += values[x] != values[x + 1]
        counts[row] = count


@kernel
def _find_runs(
    voxels: np.ndarray, width: int, first_run: np.ndarray, starts: np.ndarray, start: int, stop: int
) -> None:
    for row in range(start, stop):
        origin, end, run = row * width, (row + 1) * width, np.uint64(first_run[row] + 1)
        starts[first_run[row]] = origin
        for low in range(origin, end - 1, RUN):
            count = min(RUN, end - 1 - low)
            if low + RUN < voxels.size:
                changes = changes_in_run(voxels, low) & ~np.uint64(0) >> np.uint64(RUN - count)
            else:
                changes = np.uint64(0)
                for x in range(count):
                    changes |= np.uint64(voxels[low + x] != voxels[low + x + 1]) << np.uint64(x)
            while changes:
                starts[run] = low + 1 + np.int64(lowest_bit(changes))
                run += np.uint64(1)
                changes &= changes - np.uint64(1)
        starts[run] = end  # the next row's thread leaves the same value here


@kernel
def _make_sets(
    voxels: np.ndarray,
    starts: np.ndarray,
    parent: np.ndarray,
    zero_is_background: bool,
    start: int,
    stop: int,
) -> None:
    for run in range(start, stop):
        parent[run] = _BACKGROUND if zero_is_background and voxels[starts[run]] == 0 else run


@step
def _root(parent: np.ndarray, run: int) -> int:
    while parent[np.uint32(run)] != run:
        above = parent[np.uint32(run)]
        parent[np.uint32(run)] = parent[np.uint32(above)]
        run = above
    return run


@kernel
def _join_rows(
    voxels: np.ndarray,
    height: int,
    width: int,
    first_run: np.ndarray,
    starts: np.ndarray,
    parent: np.ndarray,
    links: np.ndarray,
    rows: tuple[int, int],
    earlier: tuple[int, int],
) -> None:
    """Join each run in the range ``rows`` to the equal runs that it touches in the range ``earlier``."""
    for row in range(*rows):
        for link in range(len(links)):
            dz, dy, reach = links[link, 0], links[link, 1], links[link, 2]
            other_row = row + dz * height + dy
            if not (0 <= row % height + dy < height and earlier[0] <= other_row < earlier[1]):
                continue
            shift = (other_row - row) * width
            first, last = first_run[other_row], first_run[other_row + 1]
            for run in range(first_run[row], first_run[row + 1]):
                if parent[np.uint32(run)] == _BACKGROUND:
                    continue
                begin, end = starts[np.uint32(run)], starts[np.uint32(run + 1)]
                while starts[np.uint32(first + 1)] <= begin + shift - reach:
                    first += 1
                other = first
                while other < last and starts[np.uint32(other)] < end + shift + reach:
                    apart = parent[np.uint32(other)] != parent[np.uint32(run)]  # as far as one look tells
                    if apart & (voxels[starts[np.uint32(other)]] == voxels[begin]):
                        ours, theirs = _root(parent, run), _root(parent, other)
                        parent[np.uint32(max(ours, theirs))] = min(ours, theirs)
                    other += 1


@kernel
def _number_sets(parent: np.ndarray) -> None:
    """Replace each run's parent by its label."""
    count = 0
    for run in range(len(parent)):
        above = parent[run]
        if above == run:
            count += 1
            parent[run] = count
        else:
            parent[run] = 0 if above == _BACKGROUND else parent[above]


@kernel
def _paint_runs(
    starts: np.ndarray, run_labels: np.ndarray, labels: np.ndarray, start: int, stop: int
) -> None:
    for run in range(start, stop):
        label = run_labels[run]
        if label:
            for voxel in range(starts[run], starts[run + 1]):
                labels[voxel] = label
