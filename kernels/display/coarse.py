"""From one value a node to the largest value in each cell of voxels, with no full-size picture between."""

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.tree.ranks import MOST_RANKS
from napari_maxtree.kernels.tree.structure import Blocks, Tree

_LOWEST = np.iinfo(np.int32).min


def paint_coarsely(tree: Tree, values: np.ndarray, cell: tuple[int, ...], threads: int) -> np.ndarray:
    """The maximum of the int32 ``values`` over cells of this shape. The last cells may be cut short."""
    out = np.full([-(-size // by) for size, by in zip(tree.shape, cell, strict=True)], _LOWEST, np.int32)
    sides = np.array(cell, np.int64)
    # A cell may lie across two blocks, so the threads share out the layers of cells, not the blocks.
    slabs = split(0, len(out), threads)
    parallel_map(lambda slab: _paint_slab(tree.blocks, values, sides, *slab, out), slabs, threads)
    return out


@kernel
def _paint_slab(
    blocks: Blocks, values: np.ndarray, cell: np.ndarray, first: int, last: int, out: np.ndarray
) -> None:
    table, line = np.empty(MOST_RANKS, np.int32), np.empty(out.shape[2] * cell[2], np.int32)
    rows = np.empty(cell[0] * cell[1] + 3, np.uint64)
    for block in range(len(blocks.boxes)):
        start, stop = blocks.boxes[block, 0], blocks.boxes[block, 1]
        layers = range(max(first, start[0] // cell[0]), min(last, (stop[0] - 1) // cell[0] + 1))
        if len(layers):
            _fill_table(blocks, block, values, table)
        for z in layers:
            for y in range(start[1] // cell[1], (stop[1] - 1) // cell[1] + 1):
                count = _list_rows(blocks, block, cell, z, y, rows)
                _fold_rows(blocks.local_nodes, table, rows, count, line, stop[2] - start[2])
                _fold_line(line, start[2], stop[2], cell[2], out[z, y])


@step
def _fill_table(blocks: Blocks, block: int, values: np.ndarray, table: np.ndarray) -> None:
    """The value of each local number."""
    links = blocks.links[blocks.first_link[block] : blocks.first_link[block + 1]]
    own, after_links = values[blocks.first_node[block] : blocks.first_node[block + 1]], table[links.size :]
    for local in range(links.size):
        table[local] = values[links[local]]
    for local in range(own.size):
        after_links[local] = own[local]


@step
def _list_rows(
    blocks: Blocks, block: int, cell: np.ndarray, cell_z: int, cell_y: int, rows: np.ndarray
) -> int:
    """Where the block's rows in one row of cells start. The last is repeated, to fill a group of four."""
    boxes, count = blocks.boxes, 0
    top, front = boxes[block, 0, 0], boxes[block, 0, 1]
    height, width = boxes[block, 1, 1] - front, boxes[block, 1, 2] - boxes[block, 0, 2]
    for z in range(max(top, cell_z * cell[0]), min(boxes[block, 1, 0], (cell_z + 1) * cell[0])):
        for y in range(max(front, cell_y * cell[1]), min(front + height, (cell_y + 1) * cell[1])):
            rows[count] = blocks.first_voxel[block] + ((z - top) * height + y - front) * width
            count += 1
    rows[count] = rows[count + 1] = rows[count + 2] = rows[count - 1]
    return count


@step
def _fold_rows(
    nodes: np.ndarray, table: np.ndarray, rows: np.ndarray, count: int, line: np.ndarray, width: int
) -> None:
    """The maximum down the rows, four at a time so that ``line`` is seldom written."""
    for x in range(np.uint64(width)):
        line[x] = _LOWEST
    for group in range(0, count, 4):
        a, b, c, d = rows[group], rows[group + 1], rows[group + 2], rows[group + 3]
        for x in range(np.uint64(width)):
            upper = max(table[nodes[a + x]], table[nodes[b + x]])
            lower = max(table[nodes[c + x]], table[nodes[d + x]])
            line[x] = max(line[x], max(upper, lower))


@step
def _fold_line(line: np.ndarray, left: int, right: int, side: int, cells: np.ndarray) -> None:
    """The maximum along the line, which runs from ``left`` to ``right``, into the cells that it crosses."""
    for offset in range(min(side, right - left)):
        target = np.uint64((left + offset) // side)
        for step_along in range(np.uint64((right - left - offset - 1) // side + 1)):
            value = line[np.uint64(offset) + step_along * np.uint64(side)]
            cells[target + step_along] = max(cells[target + step_along], value)
