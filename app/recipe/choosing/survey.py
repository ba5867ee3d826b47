"""The statistics of a scan from which suggestions are chosen."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from napari_maxtree.base.arrays import Cancel, workers_for
from napari_maxtree.base.contrast import finite_range
from napari_maxtree.base.thresholds import otsu_threshold
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.filters import smoothed, without_background
from napari_maxtree.prepare.levels import sample
from napari_maxtree.prepare.preparation import Preparation, rounded, slice_axis
from napari_maxtree.prepare.region import Region, bounds
from napari_maxtree.recipe.choosing.excerpts import Excerpt, busiest_box, reduction_factors
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.tree.maxtree import MaxTree, MinTree

Choice = tuple[str, Recipe]  # with its title

# Non-compactness, by the number of dimensions, of a rod about 10 times as long as it is wide.
VESSEL = {2: 0.8, 3: 2.0}
VISIBLE = 0.2  # of the image's contrast

_SLICES = 9  # that stand for a volume in its statistics
_WIDEST = 257
_MOST_VOXELS = 1 << 23  # of the window in which the first suggestion is tried
_LEVELLING_OFF, _LOCAL_MINIMUM = 1.3, 1.45  # the factor by which doubling a top-hat's width raises its signal


class Survey:
    """Statistics of one image, in the region and polarity of ``base``. Each is computed on first use."""

    def __init__(self, pipeline: Pipeline, base: Recipe, modality: str | None, cancel: Cancel) -> None:
        self.pipeline, self.base, self.modality, self.cancel = pipeline, base, modality, cancel
        self.dark, self.ndim, self.voxel = base.settings.tree.dark, pipeline.image.ndim, min(pipeline.spacing)
        self.inside = pipeline.inside(base, cancel=cancel)
        self.workers = workers_for(pipeline.threads, cancel)
        self._overviews: dict[tuple[int, ...], Excerpt] = {}
        self._surveys: dict[Region, Survey | None] = {base.region: None}  # None, as a cycle would hold memory

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the box around the region."""
        return self._image.shape

    def within(self, region: Region) -> "Survey":
        if region not in self._surveys:
            self._surveys[region] = Survey(
                self.pipeline, replace(self.base, region=region), self.modality, self.cancel
            )
        return self._surveys[region] or self

    def length(self, voxels: float) -> float:
        """Convert voxels of the finest axis to a rounded length in the spacing's unit."""
        return rounded(voxels * self.voxel)

    def recipe(
        self, preparation: Preparation, *criteria: Criterion, rule: str, connectivity: int | None = None
    ) -> Recipe:
        if self._finite_window and preparation.floor is None and preparation.ceiling is None:
            preparation = replace(preparation, floor=self._finite_window[0], ceiling=self._finite_window[1])
        settings = FilterSettings(TreeSettings(connectivity, self.dark), criteria, rule)
        measuring = replace(self.base.measuring, diameter=None)
        return replace(self.base, settings=settings, preparation=preparation, pins=(), measuring=measuring)

    def trial(self, recipe: Recipe | None = None) -> "Trial":
        """Set up a `Trial` on a recipe's tree, or on the tree of the unprepared image."""
        recipe = recipe or self.recipe(Preparation(), rule="direct")
        return Trial(self.window.tree(recipe), self.window.values(recipe))

    @cached_property
    def window(self) -> Excerpt:
        """Where recipes are tried: the region's box or its busiest part, as averaging loses thin vessels."""
        part = busiest_box(self._image, self._inside, self.dark, _MOST_VOXELS)
        return self._excerpt(part, (1,) * self.ndim)

    def overview(self, most_voxels: int) -> Excerpt:
        """The box around the region, reduced to at most this size."""
        factors = reduction_factors(self.shape, self.pipeline.spacing, most_voxels)
        if factors not in self._overviews:
            is_whole = max(factors) == 1 and self._image.size <= _MOST_VOXELS
            self._overviews[factors] = self.window if is_whole else self._excerpt((), factors)
        return self._overviews[factors]

    def _excerpt(self, part: tuple[slice, ...], factors: tuple[int, ...]) -> Excerpt:
        inside, pipeline = None if self._inside is None else self._inside[part], self.pipeline
        return Excerpt(self._image[part], inside, pipeline.spacing, factors, pipeline.threads, self.cancel)

    @property
    def _inside(self) -> np.ndarray | None:
        return None if self.inside is None else self.inside[self._box]

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the noise, over the contrast of the brightest structures."""
        slices, inside = self._slices
        with np.errstate(invalid="ignore", over="ignore"):
            differences = np.abs(np.diff(np.diff(slices.astype(np.float32), axis=1), axis=2))
        if not differences.size:
            return 0.0
        within = None if inside is None else inside[:, 1:, 1:] & inside[:, :-1, :-1]
        sigma = sample(differences, within).mean() * math.sqrt(math.pi / 8)
        contrast = np.ptp(np.quantile(self._smooth_values, [0.5, 0.005 if self.dark else 0.995]))
        return float(sigma / contrast) if contrast else 0.0

    @cached_property
    def width(self) -> int:
        """The top-hat width, in voxels, that holds the finest structures: where its signal levels off."""
        inside, width, signal, growth = self._slices[1], 3, 0.0, math.inf
        while (width := 2 * width - 1) < _WIDEST:
            radii = (0, width // 2, width // 2)
            values = sample(without_background(self._smooth, radii, self.dark, inside, self.workers), inside)
            wider = math.sqrt(np.mean((values - (values.max() if self.dark else values.min())) ** 2))
            next_growth = _ratio(wider, signal, math.inf)
            if growth < min(
                next_growth, _LOCAL_MINIMUM
            ):  # coarser structures begin before the fine ones level off
                return width // 2 + 1
            if next_growth < _LEVELLING_OFF:
                break
            signal, growth = wider, next_growth
        return width

    @cached_property
    def _finite_window(self) -> tuple[float, float] | None:
        """The finite range of an image with infinite values, which must be clipped before subtracting."""
        image = self._image
        return finite_range(image) if image.dtype.kind == "f" and np.isinf(image).any() else None

    @cached_property
    def _box(self) -> tuple[slice, ...]:
        return () if self.inside is None else bounds(self.inside)

    @property
    def _image(self) -> np.ndarray:
        return self.pipeline.image[self._box]

    @cached_property
    def _slices(self) -> tuple[np.ndarray, np.ndarray | None]:
        """A few slices at full resolution, and the region in them."""

        def sampled(array: np.ndarray) -> np.ndarray:
            stack = np.moveaxis(
                as_volume(array), slice_axis(self.pipeline.spacing) if self.ndim == 3 else 0, 0
            )
            return stack[np.unique((np.arange(_SLICES) + 0.5) * len(stack) // _SLICES).astype(int)]

        return sampled(self._image), None if self.inside is None else sampled(self.inside[self._box])

    @cached_property
    def _smooth(self) -> np.ndarray:
        return smoothed(self._slices[0], (0, 1, 1), None, self._slices[1], self.workers)

    @cached_property
    def _smooth_values(self) -> np.ndarray:
        return sample(self._smooth, self._slices[1])


class Trial:
    """What filters do to the signal in one tree, worked out on its nodes with nothing painted.

    Signal is the height above the median, and the foreground is what lies above Otsu's threshold.
    """

    def __init__(self, tree: MaxTree, values: np.ndarray) -> None:
        """``values`` are a sample of the tree's image in its region."""
        self.tree, self._sign = tree, -1.0 if isinstance(tree, MinTree) else 1.0
        values, area = self._sign * values, tree.attribute("area")
        self._typical, self._top = np.quantile(values, [0.5, 0.999])
        self._voxels = area - np.bincount(tree.parent[1:], area[1:], tree.num_nodes)  # a node's own
        self._height = self._heights(tree.level, self._typical)
        self._cut = otsu_threshold(values) - self._typical
        self._foreground = self._voxels * (self._height > self._cut)

    def lost(self, *criteria: Criterion) -> float:
        """The share of the foreground's signal that the max rule takes."""
        left = self._heights(self._levels(criteria, "max"), self._typical)
        return 1 - _ratio(self._foreground @ left, self._foreground @ self._height, 1)

    def vanished(self, *criteria: Criterion) -> float:
        """The share of the foreground's voxels that the max rule sends to the background."""
        stays = self._heights(self._levels(criteria, "max"), self._typical) > self._cut
        return 1 - _ratio(self._foreground @ stays, self._foreground.sum(), 1)

    def left_by_subtractive(self, criterion: Criterion) -> tuple[float, float]:
        """The subtractive result's contrast and its total signal, each as a share of the image's."""
        left = self._heights(
            self._levels((criterion,), "subtractive"), self._sign * float(self.tree.level[0])
        )
        order = np.flatnonzero(left)
        order = order[np.argsort(-left[order])]
        brightest = order[np.cumsum(self._voxels[order]) <= 0.001 * self._voxels[1:].sum()]
        brightest = brightest if brightest.size else order[:1]
        peak = _ratio(self._voxels[brightest] @ left[brightest], self._voxels[brightest].sum(), 0)
        share = _ratio(self._voxels @ left, self._voxels @ self._height, 1)
        return _ratio(peak, (self._top - self._typical) or self._height.max(), 0), share

    def _levels(self, criteria: tuple[Criterion, ...], rule: str) -> np.ndarray:
        selection = FilterSettings(criteria=criteria).select(self.tree)
        return self.tree.filtered_levels(selection, rule=rule)

    def _heights(self, levels: np.ndarray, above: float) -> np.ndarray:
        return np.maximum(self._sign * levels.astype(np.float64) - above, 0)


def _ratio(part: float, whole: float, otherwise: float) -> float:
    return float(part / whole) if whole > 0 else otherwise
