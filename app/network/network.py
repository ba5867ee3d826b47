"""A network of centrelines, and what can be asked of it."""

import copy
import math
import os
import threading
from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from napari_maxtree.base.arrays import foreground, reporting, workers_for
from napari_maxtree.base.checks import check_image, check_same_shape
from napari_maxtree.base.volume import Volume, with_spacing
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.network.branches import build_graph
from napari_maxtree.network.skeleton import Skeleton, thin_mask

if TYPE_CHECKING:
    from napari_maxtree.network.routes import Route


class Geometry(NamedTuple):
    spacing: tuple[float, ...]
    units: str | None
    affine: np.ndarray


class Nearest(NamedTuple):
    row: int  # of the table of branches
    point: np.ndarray  # on its centreline, as a voxel index
    distance: float
    place: int  # of that point in `Network.lines`


class Network:
    """The result of `centrelines`. Lengths are in the unit of the spacing.

    Attributes
    ----------
    branches
        An array for each measure, by name, with a row for each branch.
    nodes
        The ``positions`` (index × spacing), ``radii``, ``degrees`` and ``kinds`` of nodes 1, 2, ...
    lines
        All branches' smoothed points and radii in a row.
    prune
        The length that spurs were pruned at.
    """

    def __init__(self, thinned: Skeleton, geometry: Geometry, prune: float | None, workers: Workers) -> None:
        self._thinned, self._geometry, self._threads = thinned, geometry, workers.threads
        self.shape = thinned.shape
        self.spacing, self.units, self.affine = geometry
        self.prune = self.suggested_prune if prune is None else prune
        self._graph = build_graph(thinned, self.prune, workers)
        self.nodes, self.lines, self.ends, self.branches, _ = self._graph

    def __len__(self) -> int:
        return len(self.ends)

    def __repr__(self) -> str:
        return (
            f"Network({len(self)} branches, length {self.branches['length'].sum():.6g}, prune={self.prune:g})"
        )

    @property
    def suggested_prune(self) -> float:
        """The length that ``prune=None`` chooses."""
        return self._thinned.suggested_prune()

    @property
    def longest_spur(self) -> float:
        """Pruning at any greater length leaves only loops and each tree's longest path."""
        lengths = self._thinned.protrusions
        return float(lengths.max(initial=0, where=np.isfinite(lengths)))

    @cached_property
    def skeleton(self) -> np.ndarray:
        """The centrelines as a bool image, one voxel thick."""
        return self._thinned.image(self._graph.kept)

    def pruned(self, prune: float | None, *, cancel: threading.Event | None = None) -> "Network":
        """The network at another pruning length, shorter or longer, without thinning again."""
        return Network(self._thinned, self._geometry, _check_prune(prune), Workers(self._threads, cancel))

    def polyline(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """One branch's smoothed points, as voxel indices from its start to its end, and their radii."""
        row = range(len(self))[row]
        span = slice(*self.lines.first[row : row + 2])
        return self.lines.points[span] / self.spacing, self.lines.radii[span]

    def to_world(self, indices: np.ndarray) -> np.ndarray:
        """Rows of voxel indices as x, y, z in DICOM's world (LPS). A 2-D image lies at z = 0."""
        world = (indices @ self.affine[:-1, :-1].T + self.affine[:-1, -1])[:, ::-1]
        return np.pad(world, [(0, 0), (0, 3 - world.shape[1])])

    def nearest(self, point: Any, direction: Any = None) -> Nearest:
        """The centreline's point nearest to a voxel index, or to the line of sight through it."""
        if not len(self):
            raise ValueError("the network has no branches")
        offsets = self.lines.points - self._vector(point, "a point")
        if direction is not None and (sight := self._vector(direction, "a direction")).any():
            offsets -= np.outer(offsets @ sight / (sight @ sight), sight)
        place = int(np.einsum("ij,ij->i", offsets, offsets).argmin())
        distance = float(np.linalg.norm(offsets[place]))
        return Nearest(int(self.lines.rows[place]), self.lines.points[place] / self.spacing, distance, place)

    def path(self, start: Any, stop: Any) -> "Route":
        """The shortest way between the centrelines' points nearest to two voxel indices."""
        from napari_maxtree.network.routes import route

        return route(self._graph, self.nearest(start).place, self.nearest(stop).place, self.spacing)

    def radius_histogram(self, bins: Any = 20, region: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """The length of vessel in each bin of radius, and the bins' edges."""
        within = self._within(self._region(region), self.lines.points)
        radii = self.lines.radii[within]
        span = (0, radii.max() if len(radii) else 1)
        return np.histogram(radii, bins, span, weights=self.lines.lengths[within])

    def totals(self, region: Any = None) -> dict[str, float]:
        """Sums and counts over the whole image, or where ``region``, of the same shape, is not zero."""
        from napari_maxtree.network.totals import count_topology

        region, lines, mask = self._region(region), self.lines, self._thinned.mask
        on_lines, on_nodes = self._within(region, lines.points), self._within(region, self.nodes.positions)
        vessel = np.count_nonzero(mask if region is None else mask & as_volume(region)[self._thinned.box])
        space = math.prod(self.shape) if region is None else int(np.count_nonzero(region))
        length, voxel = float(lines.lengths[on_lines].sum()), math.prod(self.spacing)
        return {
            "length": length,
            "mean_radius": float((lines.radii * lines.lengths)[on_lines].sum()) / (length or math.nan),
            "volume": int(vessel) * voxel,
            "region_volume": space * voxel,
            "volume_fraction": int(vessel) / (space or math.nan),
            "length_density": length / (space * voxel or math.nan),
            **count_topology(self._graph, on_lines, on_nodes),
        }

    def save(
        self, path: str | os.PathLike[str], *, file: str = "", frame: str = "", recipe: str = ""
    ) -> None:
        """Write .csv, .graphml, .swc or .vtk, in world coordinates. The keywords say where it came from."""
        from napari_maxtree.files.tables import Provenance
        from napari_maxtree.network.files import save_network

        save_network(path, self, Provenance(file, frame, recipe or f"centrelines(prune={self.prune!r})"))

    def _vector(self, values: Any, what: str) -> np.ndarray:
        vector = np.asarray(values, np.float64)
        if vector.shape != (len(self.shape),) or not np.isfinite(vector).all():
            raise ValueError(f"{what} must be {len(self.shape)} numbers, slowest axis first, not {values!r}")
        return vector * self.spacing

    def _region(self, region: Any) -> np.ndarray | None:
        if region is None:
            return None
        image = region.data if isinstance(region, Volume) else region
        return foreground(check_same_shape(image, self.shape, "region"))

    def _within(self, region: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
        if region is None:
            return np.ones(len(positions), bool)
        return region[tuple(np.rint(positions / self.spacing).astype(np.intp).T)]


def centrelines(
    mask: Any,
    spacing: Any = None,
    prune: float | None = None,
    *,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
    cancel: threading.Event | None = None,
) -> Network:
    """The centrelines of a mask's vessels, as a graph of measured branches.

    Every component and every loop of the mask is kept. Cavities are filled first.

    Parameters
    ----------
    mask
        A 2-D or 3-D array, or a `Volume`, whose geometry exports then have. Zero and NaN are background.
    spacing
        The step along each axis, slowest first. By default the Volume's, or 1.
    prune
        Spurs that stand out from their parent's wall by less than this length are dropped. ``None`` chooses
        about the typical vessel's diameter, and 0 keeps every spur.
    threads, progress, cancel
        As in `MaxTree`.

    Examples
    --------
    >>> cross = np.zeros((41, 41), bool)
    >>> cross[18:23], cross[:, 18:23] = True, True
    >>> centrelines(cross).branches["length"].round()
    array([20., 20., 20., 20.])
    """
    image = check_image(mask.data if isinstance(mask, Volume) else mask, "mask")
    if not isinstance(mask, Volume):
        volume = Volume(image, spacing)
    elif image.ndim != len(mask.spacing):
        raise ValueError(f"the mask has the axes {mask.axes}; take one time point or channel at a time")
    else:
        volume = mask if spacing is None else with_spacing(mask, spacing)
    prune, workers = _check_prune(prune), workers_for(threads, cancel)
    report = reporting(progress, workers)
    thinned = thin_mask(foreground(image), volume.spacing, workers, lambda done: report(0.8 * done))
    network = Network(thinned, Geometry(volume.spacing, volume.units, volume.affine), prune, workers)
    report(1.0)
    return network


def placed_network(network: Network, geometry: Geometry) -> Network:
    """The same network, for a scan that has been moved."""
    if np.array_equal(network.affine, geometry.affine):
        return network
    moved = copy.copy(network)
    moved._geometry, moved.affine = geometry, geometry.affine
    return moved


def _check_prune(prune: Any) -> float | None:
    if prune is not None and not (isinstance(prune, Real) and float(prune) >= 0):
        raise ValueError(f"prune must be a length of 0 or more, or None to choose one, not {prune!r}")
    return None if prune is None else float(prune)
