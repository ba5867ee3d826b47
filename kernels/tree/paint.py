"""Paints the nodes' values onto their voxels."""

from collections.abc import Callable

import numpy as np

from napari_maxtree.kernels.intrinsics import LANES, look_up_run
from napari_maxtree.kernels.jit import kernel, light_step
from napari_maxtree.kernels.keys import bits_of
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.tree.ranks import MOST_RANKS
from napari_maxtree.kernels.tree.structure import Blocks, Tree

_BLOCKS_A_TASK = 16
_STRIP = 4
_NODES_A_BAND, _NODES_IN_CACHE = 1 << 16, 1 << 20


def paint(
    tree: Tree,
    values: np.ndarray,
    out: np.ndarray,
    threads: int,
    prepare: Callable[[int, int], None] | None = None,
    before: np.ndarray | None = None,
) -> None:
    """Give each voxel of the 3-D, C-ordered ``out`` its node's value.

    ``prepare`` makes the values of a range of the blocks' own nodes, just before they are needed.
    If ``out`` was painted with the values ``before``, the blocks in which none differs are left alone.
    """
    first_node, count = tree.blocks.first_node, len(tree.blocks.boxes)
    values, out = bits_of(values), bits_of(out)
    is_due, is_banded = np.ones(count, bool), tree.num_shared >= _NODES_IN_CACHE

    def paint_blocks(task: tuple[int, int]) -> None:
        if prepare is not None:
            prepare(first_node[task[0]], first_node[task[1]])
        if before is not None:
            _find_changes(tree.blocks, values, bits_of(before), *task, is_due)
        of_links = np.empty(tree.blocks.links_of(*task).size * is_banded, values.dtype)
        if is_banded:
            _gather_links(tree.blocks, values, *task, is_due, of_links)
        _paint(tree.blocks, values, of_links, *task, is_due, out)

    tasks = threads if is_banded else 4 * threads  # each banded task reads through all the shared values
    parallel_map(paint_blocks, split(0, count, min(tasks, -(-count // _BLOCKS_A_TASK))), threads)


@kernel
def _find_changes(
    blocks: Blocks, values: np.ndarray, before: np.ndarray, first: int, last: int, has_changed: np.ndarray
) -> None:
    """Find the blocks whose values changed. Links are checked first, as they show most changes soonest."""
    for block in range(first, last):
        differs = False
        for link in blocks.links[blocks.first_link[block] : blocks.first_link[block + 1]]:
            if values[link] != before[link]:
                differs = True
                break
        if not differs:
            for node in range(np.uint64(blocks.first_node[block]), np.uint64(blocks.first_node[block + 1])):
                differs |= values[node] != before[node]
        has_changed[block] = differs


@kernel
def _gather_links(
    blocks: Blocks, values: np.ndarray, first: int, last: int, is_due: np.ndarray, found: np.ndarray
) -> None:
    """``values[links]`` for these blocks, one band of the shared nodes at a time.

    Floats have millions of those, and each block's links rise through all of them.
    """
    links = blocks.links[blocks.first_link[first] : blocks.first_link[last]]
    starts = blocks.first_link[first : last + 1] - blocks.first_link[first]
    done = starts.copy()
    for band in range(0, blocks.first_node[0], _NODES_A_BAND):
        for block in range(last - first):
            link, stop = np.uint64(done[block]), np.uint64(starts[block + 1])
            while is_due[first + block] and link < stop and links[link] < band + _NODES_A_BAND:
                found[link] = values[links[link]]
                link += np.uint64(1)
            done[block] = link


@kernel
def _paint(
    blocks: Blocks,
    values: np.ndarray,
    of_links: np.ndarray,
    first: int,
    last: int,
    is_due: np.ndarray,
    out: np.ndarray,
) -> None:
    """Paint blocks. Each block's values go into a look-up table that is small enough for the cache."""
    tables, is_even = np.empty((_STRIP, MOST_RANKS), values.dtype), np.empty(_STRIP, np.bool_)
    skipped = blocks.first_link[first]
    strip = 1 if of_links.size else _STRIP  # such a tree's tables are full, and one fills the cache
    while first < last:
        stop = _end_of_strip(blocks.boxes, is_due, first, min(first + strip, last))
        if is_due[first]:
            for place, block in enumerate(range(first, stop)):
                own_links = of_links[blocks.first_link[block] - skipped :]
                is_even[place] = _fill_table(blocks, block, values, own_links, tables[place])
            _paint_strip(blocks, first, stop, tables, is_even, out.ravel(), out.shape)
        first = stop


@light_step
def _end_of_strip(boxes: np.ndarray, is_due: np.ndarray, first: int, last: int) -> int:
    """Where a strip ends. Adjacent blocks are painted together, so the output is written in long runs."""
    stop = first + 1
    while stop < last and boxes[stop, 0, 2] > 0 and is_due[stop] == is_due[first]:
        stop += 1
    return stop


@light_step
def _paint_strip(
    blocks: Blocks,
    first: int,
    stop: int,
    tables: np.ndarray,
    is_even: np.ndarray,
    out: np.ndarray,
    shape: tuple[int, ...],
) -> None:
    boxes, nodes, row = blocks.boxes, blocks.local_nodes, 0
    for z in range(boxes[first, 0, 0], boxes[first, 1, 0]):
        for y in range(boxes[first, 0, 1], boxes[first, 1, 1]):
            for place in range(stop - first):
                left, right = boxes[first + place, 0, 2], boxes[first + place, 1, 2]
                width, target = right - left, (z * shape[1] + y) * shape[2] + left
                source = blocks.first_voxel[first + place] + row * width
                if is_even[place]:
                    background = tables[place, 0]
                    for x in range(np.uint64(target), np.uint64(target + width)):
                        out[x] = background
                elif width < LANES:
                    for x in range(width):
                        out[target + x] = tables[place, nodes[source + x]]
                else:
                    for start in range(0, width, LANES):
                        x = min(start, width - LANES)  # the last run overlaps the one before
                        look_up_run(tables, place * MOST_RANKS, nodes, source + x, out, target + x)
            row += 1


@light_step
def _fill_table(
    blocks: Blocks, block: int, values: np.ndarray, of_links: np.ndarray, table: np.ndarray
) -> bool:
    """The value of each local number. Returns whether they are all the same. ``of_links`` may be empty."""
    links = blocks.links[blocks.first_link[block] : blocks.first_link[block + 1]]
    own, after_links = values[blocks.first_node[block] : blocks.first_node[block + 1]], table[links.size :]
    for local in range(links.size):
        table[local] = of_links[local] if of_links.size else values[links[local]]
    for local in range(own.size):
        after_links[local] = own[local]
    local = 1
    while local < links.size + own.size and table[local] == table[0]:
        local += 1
    return local == links.size + own.size
