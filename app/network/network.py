"""`Network` and `centrelines`: a mask's vessels as a graph of measured branches."""

from __future__ import annotations

import copy
import math
import os
import threading
from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.arrays import foreground, reporting, workers_for
from napari_maxtree.base.checks import check_image, check_same_shape
from napari_maxtree.base.volume import Spacing, Volume, to_world, with_spacing
from napari_maxtree.files.placing import on_grid_of
from napari_maxtree.files.world import model_unit
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.network.branches import Graph, Lines, Nodes, build_graph, later_columns
from napari_maxtree.network.edits import check_point
from napari_maxtree.network.labels import labels_or_mask
from napari_maxtree.network.routes import Route, measure_route
from napari_maxtree.network.skeleton import Skeleton, least_prune, thin_mask


class Geometry(NamedTuple):
    spacing: tuple[float, ...]
    units: str | None
    affine: np.ndarray
    model_unit: str | None  # in which its lines lie on the scan in other programs

    @classmethod
    def of(cls, volume: Volume) -> Geometry:
        return cls(volume.spacing, volume.units, volume.affine, model_unit(volume))


class Nearest(NamedTuple):
    """A point on a centreline. Get one from `Network.nearest`.

    Attributes
    ----------
    row
        Its branch's row in ``Network.branches``.
    point
        Its voxel index, as floats.
    distance
        From the point or line that was asked for, in the spacing's unit.
    place
        Its index in ``Network.lines``.

    Examples
    --------
    >>> bar = np.zeros((9, 40), bool)
    >>> bar[3:6] = True
    >>> round(mt.centrelines(bar).nearest((0, 20)).distance)
    4
    """

    row: int
    point: np.ndarray
    distance: float
    place: int


class Network:
    """A graph of measured branches. Get one from `centrelines` or `Analysis.network`.

    Lengths are in the spacing's unit. ``len(network)`` is the number of branches.

    Attributes
    ----------
    branches
        An array for each measure, such as ``"length"`` or ``"mean_radius"``, with a row for each branch.
    nodes, lines
        Its `Nodes` and `Lines`.
    ends
        Each branch's two rows in ``nodes``.
    prune
        The length at which spurs were pruned.
    shape, spacing, units, affine
        The mask's geometry, as in `Volume`.

    Examples
    --------
    >>> bar = np.zeros((9, 40), bool)
    >>> bar[3:6] = True
    >>> mt.centrelines(bar, spacing=0.5).totals()["length"]
    19.5
    """

    branches: dict[str, np.ndarray]
    nodes: Nodes
    lines: Lines
    ends: np.ndarray
    prune: float
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    units: str | None
    affine: np.ndarray

    def __init__(
        self,
        graph: Graph,
        shape: tuple[int, ...],
        geometry: Geometry,
        prune: float,
        thinned: Skeleton | None = None,
        threads: int = 1,
    ) -> None:
        self._graph, self._geometry, self._skeleton, self._threads = graph, geometry, thinned, threads
        self.shape, self.prune = shape, prune
        self.spacing, self.units, self.affine, _ = geometry
        self.nodes, self.lines, self.ends = self._graph[:3]
        self.branches = self._graph.columns | later_columns(self._graph, ())
        self._image: np.ndarray | None = None  # the grey image that the mask was made from

    def __len__(self) -> int:
        return len(self.ends)

    def __repr__(self) -> str:
        return (
            f"Network({len(self)} branches, length {self.branches['length'].sum():.6g}, prune={self.prune:g})"
        )

    @property
    def suggested_prune(self) -> float:
        """The length that ``prune=None`` chooses."""
        return least_prune(self.shape, self.spacing)

    @property
    def longest_spur(self) -> float:
        """The longest spur's length. Pruning beyond it leaves only loops and each piece's main path."""
        lengths = self._thinned.protrusions
        return float(lengths.max(initial=0, where=np.isfinite(lengths)))

    @cached_property
    def skeleton(self) -> np.ndarray:
        """The centrelines as a bool image, one voxel thick."""
        return self._thinned.image(self._graph.kept)

    def pruned(self, prune: float | None, *, cancel: threading.Event | None = None) -> Network:
        """Prune at another length, shorter or longer, without thinning again.

        Parameters
        ----------
        prune, cancel
            As in `centrelines`.

        Returns
        -------
        Network
            A new network.
        """
        network = pruned_network(
            self._thinned, self._geometry, _check_prune(prune), Workers(self._threads, cancel)
        )
        return with_image(network, self._image)

    def rooted(self, *points: ArrayLike) -> Network:
        """Choose the roots that generations, Strahler orders and distances are counted from.

        Parameters
        ----------
        *points
            Voxel indices. Each makes the nearer node of the nearest branch its piece's root. Other pieces are
            counted from their thickest end.

        Returns
        -------
        Network
            A new network.
        """
        network = copy.copy(self)
        roots = [self._position(point, "root") for point in points]
        network.branches = self._graph.columns | later_columns(self._graph, roots)
        return network

    def polyline(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Get one branch's smoothed centreline.

        Parameters
        ----------
        row
            Its row in ``branches``.

        Returns
        -------
        points, radii
            Voxel indices from its start to its end, and the radius at each in the spacing's unit.
        """
        row = range(len(self))[row]
        span = slice(*self.lines.first[row : row + 2])
        return self.lines.points[span] / self.spacing, self.lines.radii[span]

    def to_world(self, indices: ArrayLike) -> np.ndarray:
        """Convert voxel indices to DICOM's world coordinates (LPS).

        Parameters
        ----------
        indices
            A row for each point.

        Returns
        -------
        numpy.ndarray
            A row of x, y, z for each, in the scan's unit. A 2-D image lies at z = 0.
        """
        return to_world(indices, self.affine)

    def nearest(self, point: ArrayLike, direction: ArrayLike | None = None) -> Nearest:
        """Find the centreline point nearest to a point, or to a line through it.

        Parameters
        ----------
        point
            A voxel index.
        direction
            The line's direction, in voxel indices.

        Returns
        -------
        Nearest
            The point and its branch.
        """
        if not len(self):
            raise ValueError("the network has no branches")
        offsets = self.lines.points - self._vector(point, "a point")
        if direction is not None and (ray := self._vector(direction, "a direction")).any():
            offsets -= np.outer(offsets @ ray / (ray @ ray), ray)
        place = int(np.einsum("ij,ij->i", offsets, offsets).argmin())
        distance = float(np.linalg.norm(offsets[place]))
        return Nearest(int(self.lines.rows[place]), self.lines.points[place] / self.spacing, distance, place)

    def path(
        self,
        start: ArrayLike,
        stop: ArrayLike,
        *,
        image: Volume | ArrayLike | None = None,
        references: tuple[float, float] | None = None,
    ) -> Route:
        """Measure the vessel along the shortest path between two points. Raises ValueError if there is none.

        Parameters
        ----------
        start, stop
            Voxel indices within the image. The path joins the centreline points nearest to them.
        image
            The grey scan, in which walls are placed at half height. By default an `Analysis` uses its own
            scan, and `centrelines` the mask.
        references
            Two distances along the path. A narrowing or bulge between them is given against the diameters
            there. By default they are where the vessel has recovered.

        Returns
        -------
        Route
            Its points and sections.
        """
        ends = [
            self.nearest(self._position(each, "point of a path") / self.spacing).place
            for each in (start, stop)
        ]
        if references is not None and (np.shape(references) != (2,) or not np.isfinite(references).all()):
            raise ValueError(f"references must be two distances along the path, not {references!r}")
        grey = self._image if image is None else check_same_shape(image, self.shape, "image")
        return measure_route(self, ends[0], ends[1], grey, references)

    def radius_histogram(
        self, bins: int | ArrayLike = 20, region: Volume | ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sum the length of vessel in bins of radius.

        Parameters
        ----------
        bins
            The number of bins, or their edges.
        region
            As in `totals`.

        Returns
        -------
        lengths, edges
            Two arrays, in the spacing's unit.
        """
        within = self._within(self._region(region), self.lines.points)
        radii = self.lines.radii[within]
        span = (0, radii.max() if len(radii) else 1)
        return np.histogram(radii, bins, span, weights=self.lines.lengths[within])

    def totals(
        self, region: Volume | ArrayLike | None = None, classes: tuple[float, float] | None = None
    ) -> dict[str, float]:
        """Sum and count the network's parts.

        Parameters
        ----------
        region
            An image of the mask's shape, non-zero where to count. By default the whole image.
        classes
            The diameters that part thin, medium and thick vessels. By default 2 and 5 mm, 10 and 25 µm, or
            else 4 and 10.

        Returns
        -------
        dict
            ``length``, ``mean_radius``, ``volume``, ``region_volume``, ``volume_fraction`` and
            ``length_density`` in the spacing's unit, and the numbers of ``branches``, ``junctions``,
            ``ends``, ``border_ends``, ``loops`` and ``components``. Then ``junction_density``, and
            ``length_thin``, ``length_medium`` and ``length_thick`` with their limits ``thin_below`` and
            ``thick_from``.
        """
        from napari_maxtree.network.totals import totals_by_region

        region = self._region(region)
        space = math.prod(self.shape) if region is None else int(np.count_nonzero(region))
        numbers = None if region is None else region.view(np.uint8)
        return {
            name: each[0].item() for name, each in totals_by_region(self, numbers, [space], classes).items()
        }

    def save(
        self, path: str | os.PathLike[str], *, file: str = "", frame: str = "", recipe: str = ""
    ) -> None:
        """Write the network to a file, in world coordinates.

        Parameters
        ----------
        path
            A name that ends in .csv, .graphml, .swc or .vtk.
        file, frame, recipe
            Texts to store with it, which say where it came from.
        """
        from napari_maxtree.files.tables import Provenance
        from napari_maxtree.network.files import save_network

        save_network(path, self, Provenance(file, frame, recipe or f"centrelines(prune={self.prune!r})"))

    @property
    def _thinned(self) -> Skeleton:
        if self._skeleton is None:
            raise ValueError("this needs the mask, which a network that was traced in chunks does not keep")
        return self._skeleton

    def _vector(self, values: ArrayLike, what: str) -> np.ndarray:
        vector = np.asarray(values, np.float64)
        if vector.shape != (len(self.shape),) or not np.isfinite(vector).all():
            raise ValueError(f"{what} must be {len(self.shape)} numbers, slowest axis first, not {values!r}")
        return vector * self.spacing

    def _position(self, point: ArrayLike, what: str) -> np.ndarray:
        position = self._vector(point, f"a {what}")
        check_point((position / self.spacing).tolist(), self.shape, what)
        return position

    def _region(self, region: Volume | ArrayLike | None) -> np.ndarray | None:
        grid = Volume(np.broadcast_to(False, self.shape), self.spacing, self.units, self.affine)
        return None if region is None else foreground(on_grid_of(region, grid, "region"))

    def _within(self, region: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
        if region is None:
            return np.ones(len(positions), bool)
        return region[tuple(np.rint(positions / self.spacing).astype(np.intp).T)]


def centrelines(
    mask: Volume | ArrayLike,
    spacing: Spacing = None,
    prune: float | None = None,
    *,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
    cancel: threading.Event | None = None,
) -> Network:
    """Find the centrelines of a mask's vessels, and measure their branches.

    Every piece of the mask is kept, and every loop round a real gap. Cavities and pinholes are filled first.

    Parameters
    ----------
    mask
        2-D or 3-D. Zero and NaN are background. In a label image, labels that touch stay apart. Saved
        networks have a Volume's geometry.
    spacing
        The voxel size along each axis, or one for all. By default the Volume's, or 1.
    prune
        Spurs that stand out from their parent's wall by less than this length are dropped. ``None`` drops
        bumps of a voxel or two, and spurs that are shorter than they are wide. 0 keeps every spur.
    threads, progress, cancel
        As in `MaxTree`.

    Returns
    -------
    Network
        With lengths in the spacing's unit.

    Examples
    --------
    >>> cross = np.zeros((41, 41), bool)
    >>> cross[18:23], cross[:, 18:23] = True, True
    >>> mt.centrelines(cross).branches["length"].round()
    array([20., 20., 20., 20.])
    """
    image = check_image(mask, "mask")
    if not isinstance(mask, Volume):
        volume = Volume(image, spacing)
    else:
        volume = mask if spacing is None else with_spacing(mask, spacing)
    prune, workers = _check_prune(prune), workers_for(threads, cancel)
    report = reporting(progress, workers)
    thinned = thin_mask(labels_or_mask(image), volume.spacing, workers, lambda done: report(0.8 * done))
    network = pruned_network(thinned, Geometry.of(volume), prune, workers)
    report(1.0)
    return network


def pruned_network(thinned: Skeleton, geometry: Geometry, prune: float | None, workers: Workers) -> Network:
    prune = least_prune(thinned.shape, thinned.spacing) if prune is None else prune
    return Network(
        build_graph(thinned, prune, workers), thinned.shape, geometry, prune, thinned, workers.threads
    )


def model_unit_of(network: Network) -> str | None:
    return network._geometry.model_unit


def graph_of(network: Network) -> Graph:
    return network._graph


def skeleton_of(network: Network) -> Skeleton:
    return network._thinned


def with_image(network: Network, image: np.ndarray | None) -> Network:
    """Give a new network the grey image that its paths take their walls from."""
    network._image = image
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
