"""`Basins`, which is computed once for an image, and `Shares`, its division between one set of marks."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_maxtree.base.arrays import check_size, workers_for
from napari_maxtree.base.checks import check_connectivity, check_image, check_layout, check_out
from napari_maxtree.kernels.segment.relief import Grid
from napari_maxtree.kernels.separation import sharing
from napari_maxtree.separation.marks import Mark
from napari_maxtree.separation.seeds import Seeds, above_floor, check_floor, whole_indices


class Basins:
    """An image's bright basins and the passes between them, for any marks and any floor.

    It keeps no reference to the image, and may be used from several threads. The arguments are `MaxTree`'s;
    ``cancel`` ends the construction only.

    The construction leaves out all below ``lowest``, and by default only the image's lowest value, which
    often fills much of a scan. The first floor that needs those voxels does the work again, with them.
    """

    def __init__(
        self,
        image: Any,
        *,
        connectivity: int | None = None,
        lowest: float | None = None,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        if not hasattr(image, "shape") or not isinstance(getattr(image, "dtype", None), np.dtype):
            image = np.asarray(image)
        self.shape = tuple(image.shape)
        check_layout(self.shape, image.dtype)  # before a Dask or Zarr array is loaded
        self.connectivity = check_connectivity(connectivity, len(self.shape))
        grid = Grid(self.shape, self.connectivity, workers_for(threads, cancel))
        check_size(grid.shape, 48 if image.dtype.itemsize == 8 else 28, "separating")
        source = check_image(image)
        self._image = np.empty(self.shape, source.dtype.newbyteorder("="))
        grid.share_slabs(lambda slab: np.copyto(self._image[slab], source[slab]))
        if lowest is None:
            least = np.fmin.reduce(grid.share_slabs(lambda slab: np.fmin.reduce(self._image[slab], None)))
            self._covers = lambda floor: not above_floor(least, floor)
            self._terrain = self._survey(grid, lambda values: values > least, progress)
        else:
            bottom = check_floor(lowest)
            self._covers = lambda floor: floor >= bottom
            self._terrain = self._survey(grid, lambda values: above_floor(values, bottom), progress)
        self._whole: sharing.Terrain | None = None
        self._lock = threading.Lock()
        self._grid = Grid(self.shape, self.connectivity, workers_for(threads, None))

    def __repr__(self) -> str:
        return f"<{self._terrain.basin_count:,} basins of a {self.shape} {self._image.dtype} image>"

    def share(self, marks: Sequence[Mark], floor: float) -> "Shares":
        """Divide the voxels at or above the floor between the marks. An unusable mark raises ValueError."""
        seeds, floor = Seeds.of(marks, len(self.shape)), check_floor(floor)
        seeds.check(self._image, floor)
        return Shares(self, seeds, floor)

    def _terrain_for(self, floor: float) -> sharing.Terrain:
        if self._covers(floor):
            return self._terrain
        with self._lock:
            if self._whole is None:
                self._whole = self._survey(self._grid, lambda _: np.True_, None)
            return self._whole

    def _survey(
        self, grid: Grid, is_inside: Callable[[np.ndarray], Any], progress: Callable[[float], object] | None
    ) -> sharing.Terrain:
        mask = np.empty(self.shape, bool)
        grid.share_slabs(lambda slab: np.copyto(mask[slab], is_inside(self._image[slab])))
        return sharing.survey(grid, self._image, mask, progress or (lambda _: None))


class Shares:
    """Which mark owns each voxel. A piece without marks has no owner, and stays if no mark is a Keep."""

    def __init__(self, basins: Basins, seeds: Seeds, floor: float) -> None:
        """The seeds must have passed their check."""
        self.floor, self._keep = floor, seeds.keep
        self._image, self._grid, self._terrain = basins._image, basins._grid, basins._terrain_for(floor)
        voxels, marks = seeds.counted(self._image, floor).distinct(self._image.shape)
        self._owners = sharing.share(
            self._grid, self._terrain, self._on_grid(voxels), (marks + 1).astype(np.uint32), self._is_above
        )

    def kept(self, out: np.ndarray | None = None) -> np.ndarray:
        """The voxels at or above the floor that stay."""
        return self._paint(self._stays(), out)

    def removed(self, out: np.ndarray | None = None) -> np.ndarray:
        """The voxels at or above the floor that are removed."""
        return self._paint(~self._stays(), out)

    def owned_by(self, index: int, out: np.ndarray | None = None) -> np.ndarray:
        """The voxels that one mark owns, by its index among the marks."""
        if not 0 <= index < len(self._keep):
            raise ValueError(f"there is no mark {index} among these {len(self._keep)}, which count from 0")
        return self._paint(np.arange(-1, len(self._keep)) == index, out)

    def owner_at(self, voxel: Sequence[int]) -> int | None:
        """The index of a voxel's mark. None outside the image, below the floor, and in an unmarked piece."""
        indices, shape = whole_indices(voxel), self._image.shape
        if indices.shape != (len(shape),):
            raise ValueError(f"a voxel of this image needs {len(shape)} indices, not {voxel!r}")
        if np.any((indices < 0) | (indices >= shape)) or not self._is_above(at := self._on_grid(indices)):
            return None
        owner = self._owners.of_voxels[at] or self._owners.of_basins[self._terrain.basins[at]]
        return None if owner == sharing.NOBODY else int(owner) - 1

    def _stays(self) -> np.ndarray:
        """Whether voxels stay: first for those without an owner, then for each mark's."""
        return np.insert(self._keep, sharing.NOBODY, not self._keep.any())

    def _paint(self, chosen: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        image, grid = self._image, self._grid
        if out is None:
            out = np.empty(image.shape, bool)
        check_out(out, image.shape, np.dtype(bool))
        mask = out if out.flags.c_contiguous else np.empty(image.shape, bool)
        row_starts = grid.row_starts()

        def paint(slab: slice) -> None:
            rows = above_floor(image[slab], self.floor, mask[slab]).reshape(-1, image.shape[-1])
            sharing.keep_chosen(rows, row_starts[slab].ravel(), self._terrain.basins, self._owners, chosen)

        grid.share_slabs(paint)
        if mask is not out:
            out[...] = mask
        return out

    def _is_above(self, at: np.ndarray) -> np.ndarray:
        voxel = tuple(index - 1 for index in np.unravel_index(at, self._grid.shape))
        return above_floor(self._image[voxel], self.floor)

    def _on_grid(self, voxels: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(voxels.T + 1), self._grid.shape).astype(np.uint32)
