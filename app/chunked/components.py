"""Numbers the pieces of an image on disk: each tile its own, which are then joined across the seams."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_maxtree.base.arrays import renumber
from napari_maxtree.chunked.passes import Passes, Results, Tile
from napari_maxtree.chunked.views import within
from napari_maxtree.network.totals import pieces


class Components:
    """The pieces 1..n, in the scan order of their first voxels, as `label` numbers them.

    ``find(*arrays)`` labels a box, and must be right up to a voxel beyond what ``margins`` surround. With
    ``by_label`` its labels are the same in every box, and the pieces are those labels in rising order.
    Each attribute has a row for each piece, after one for the background.
    """

    def __init__(
        self,
        passes: Passes,
        find: Callable[..., np.ndarray],
        images: Sequence[Any],
        inside: Any,
        margins: Sequence[int] = (1, 1, 1),
        by_label: bool = False,
    ) -> None:
        self._passes, self._margins = passes, margins
        work = partial(_number_tile, find, by_label)
        self._local, parts = passes.write(work, [inside, *images], margins, np.int32)
        self._starts = np.cumsum([0, *(len(part[0]) for part in parts)])
        keys, counts, borders, sides = (np.concatenate([part[at] for part in parts]) for at in range(4))
        if not by_label:
            joined = pieces(self._seams(parts), len(keys))
            firsts = np.full(len(keys), np.iinfo(np.int64).max)
            np.minimum.at(firsts, joined, keys)
            keys = firsts[joined]
        found, numbers = np.unique(keys, return_inverse=True)
        self._numbers = numbers + 1
        self.labels = np.insert(found, 0, 0)
        self.counts, self.on_border, self.on_sides = (
            np.bincount(self._numbers, each, len(self.labels)).astype(kind)
            for each, kind in ((counts, np.int64), (borders, bool), (sides, bool))
        )

    def painted(self, values: np.ndarray) -> Any:
        """An image in which each piece has its value. It can be made once."""
        tables = [values[np.append(0, each)] for each in np.split(self._numbers, self._starts[1:-1])]
        image = self._passes.write(_paint, [self._local], self._margins, values.dtype, tables)[0]
        self._passes.discard(self._local)
        return image

    def _seams(self, parts: Sequence[Results]) -> np.ndarray:
        """Pairs of local pieces: one that reaches a voxel beyond its tile, and the one that holds it."""
        rim, rim_pieces, reached, reaching = (
            np.concatenate(
                [part[at] + (start - 1) * (at % 2) for part, start in zip(parts, self._starts, strict=False)]
            )
            for at in range(4, 8)
        )
        if not (len(rim) and len(reached)):
            return np.zeros((0, 2), int)
        order = np.argsort(rim)
        holders = order[np.searchsorted(rim, reached, sorter=order).clip(max=len(rim) - 1)]
        return np.column_stack([reaching, rim_pieces[holders]])[rim[holders] == reached]


def _number_tile(
    find: Callable[..., np.ndarray], by_label: bool, tile: Tile, inside: np.ndarray | None, *arrays: Any
) -> tuple[np.ndarray, Results]:
    near = tile.with_margins((1, 1, 1))
    labels, inner = find(*arrays)[within(near.read, tile.read)], near.inner
    ids, own = renumber(labels[inner], "labels")
    voxels = np.flatnonzero(own)
    numbers = own.ravel()[voxels]
    firsts = np.empty(len(ids), np.intp)
    firsts[numbers[::-1]] = voxels[::-1]
    keys = ids[1:] if by_label else _flat(np.unravel_index(firsts[1:], own.shape), tile.own, tile.shape)
    region = None if inside is None else inside[within(near.read, tile.read)]
    results = keys, np.bincount(numbers, minlength=len(ids))[1:], *_contacts(near, own, len(ids), region)
    if by_label:
        return own, results

    is_rim = np.ones(own.shape, bool)
    is_rim[(slice(1, -1),) * own.ndim] = False
    rim = np.nonzero(is_rim & (own != 0))
    is_beyond = labels != 0
    is_beyond[inner] = False
    beyond = np.nonzero(is_beyond)
    reaching = np.searchsorted(ids, labels[beyond]).clip(max=len(ids) - 1)
    is_own = ids[reaching] == labels[beyond]
    reached = _flat(beyond, near.read, tile.shape)[is_own]
    return own, (
        *results,
        _flat(rim, tile.own, tile.shape),
        own[rim].astype(np.int64),
        reached,
        reaching[is_own],
    )


def _contacts(tile: Tile, own: np.ndarray, length: int, inside: np.ndarray | None) -> Results:
    """`on_border`, with the ends and without. ``inside`` is what the tile reads, a voxel more each way."""
    touches = np.zeros((own.ndim, length), bool)
    for axis, (side, size) in enumerate(zip(tile.own, tile.shape, strict=True)):
        along, is_edge = np.moveaxis(own, axis, 0), (side.start == 0, side.stop == size)
        if size == 1:
            continue
        for end in np.compress(is_edge, (0, -1)):
            touches[axis, along[end]] = True
        if inside is not None and length > 1:
            column = np.moveaxis(inside[*tile.inner[:axis], :, *tile.inner[axis + 1 :]], axis, 0)
            crossing = np.pad(
                column[1:] != column[:-1], [tuple(map(int, is_edge))] + [(0, 0)] * (own.ndim - 1)
            )
            touches[axis, along[crossing[1:] | crossing[:-1]]] = True
    return touches[:, 1:].max(axis=0), touches[-2:, 1:].max(axis=0)


def _flat(indices: Sequence[np.ndarray], box: Sequence[slice], shape: tuple[int, ...]) -> np.ndarray:
    """Indices within a box as flat indices of the image."""
    return np.ravel_multi_index([at + side.start for at, side in zip(indices, box, strict=True)], shape)


def _paint(tile: Tile, local: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, Results]:
    return values[local[tile.inner]], ()
