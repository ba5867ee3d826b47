"""The table of attributes, with formula, unit and label. The panel and the command line read it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.tree import contrast, shapes
from napari_maxtree.kernels.tree.measure import Measure
from napari_maxtree.kernels.tree.statistics import BOUNDS, COUNT, MOMENTS, TENSOR, Statistic
from napari_maxtree.kernels.tree.values import MOST_SUMMED, Peak, Sums


class ImageInfo(NamedTuple):
    """What an attribute needs to know of the whole image."""

    shape: Sequence[int]
    spacing: Sequence[float]  # of the image's two or three axes
    reverse: bool
    values: np.ndarray  # all that it holds, or their `landmarks`


def _of_shape(statistic: Statistic, formula: Callable[..., np.ndarray], subject: ImageInfo) -> Measure:
    """Define an attribute of a node's set of voxels, whatever their values."""
    if statistic in (MOMENTS, TENSOR):
        shapes.check_moments_fit(subject.shape)
    return Measure(statistic, lambda rows, *_: formula(rows, subject.spacing))


def _height(subject: ImageInfo) -> Measure:
    peak = Peak(subject.reverse)
    return Measure(peak, partial(contrast.height, peak))


def _grey_volume(subject: ImageInfo) -> Measure:
    sums = _sums(subject)
    return Measure(sums, partial(contrast.grey_volume, sums, math.prod(subject.spacing)))


def _mean(subject: ImageInfo) -> Measure:
    sums = _sums(subject)
    return Measure(sums, partial(contrast.mean, sums))


def _sums(subject: ImageInfo) -> Sums:
    if math.prod(subject.shape) >= MOST_SUMMED:
        raise ValueError(f"the grey values of {MOST_SUMMED:,} voxels or more cannot be summed; use height")
    return Sums.for_values(subject.values)


@dataclass(frozen=True)
class Attribute:
    label: str
    summary: str
    formula: str
    increasing: bool  # never smaller for a node than for one inside it
    measure: Callable[[ImageInfo], Measure]
    units: str = ""  # {length}, {volume} and {inertia} stand for powers of the unit of length

    def unit(self, length_unit: str | None, ndim: int) -> str:
        """The unit, such as ``"mm³"``; empty for a pure number. Without a unit, lengths are in px."""
        length = length_unit or "px"
        powers = "²⁴" if ndim == 2 else "³⁵"
        count = "pixels" if ndim == 2 else "voxels"
        return self.units.format(
            count=count, length=length, volume=length + powers[0], inertia=length + powers[1]
        )

    @property
    def tooltip(self) -> str:
        growth = "Increasing: it never falls" if self.increasing else "Not increasing: it may rise or fall"
        return (
            f"{self.summary}\nFormula: {self.formula}\n"
            f"Unit (in 3-D, with mm): {self.unit('mm', 3) or 'none'}\n{growth} as a structure grows."
        )


_EIGENVALUES = "e₁ ≥ e₂ ≥ e₃ being the variances along the principal axes"

ATTRIBUTES = {
    "area": Attribute(
        "Area",
        "How many voxels the structure has.",
        "n, the number of voxels",
        increasing=True,
        measure=partial(_of_shape, COUNT, shapes.area),
        units="{count}",
    ),
    "volume": Attribute(
        "Volume",
        "How much space the structure takes.",
        "V = n · v, v being the size of a voxel",
        increasing=True,
        measure=partial(_of_shape, COUNT, shapes.volume),
        units="{volume}",
    ),
    "non_compactness": Attribute(
        "Non-compactness",
        "How spread out the structure is, whatever its size. A ball has 0.23, a cube 0.25, vessels 1 and up.",
        "I / V^(1 + 2/d): moment of inertia I, volume V, d dimensions",
        increasing=False,
        measure=partial(_of_shape, MOMENTS, shapes.non_compactness),
    ),
    "inertia": Attribute(
        "Moment of inertia",
        "How far the structure reaches from its centre, weighted by its size.",
        "I = v · Σ|x − x̄|² + V · Σ sᵢ² / 12: voxel size v, volume V, spacing sᵢ",
        increasing=True,
        measure=partial(_of_shape, MOMENTS, shapes.inertia),
        units="{inertia}",
    ),
    "diagonal": Attribute(
        "Bounding-box diagonal",
        "How long the structure is, as the diagonal of the box around it.",
        "√Σ (wᵢ · sᵢ)², the box being wᵢ voxels of spacing sᵢ wide",
        increasing=True,
        measure=partial(_of_shape, BOUNDS, shapes.diagonal),
        units="{length}",
    ),
    "elongation": Attribute(
        "Elongation",
        "How much longer than wide the structure is. A ball or a disc has 1, a 1 × 1 × 10 rod 100.",
        f"e₁ / e₂, {_EIGENVALUES}",
        increasing=False,
        measure=partial(_of_shape, TENSOR, shapes.elongation),
    ),
    "flatness": Attribute(
        "Flatness",
        "How much wider than thick the structure is. A ball or a rod has 1, a 1 × 10 × 10 plate 100.",
        f"e₂ / e₃ (in 2-D, e₁ / e₂), {_EIGENVALUES}",
        increasing=False,
        measure=partial(_of_shape, TENSOR, shapes.flatness),
    ),
    "sparseness": Attribute(
        "Sparseness",
        "How hollow, bent or branched the structure is. A solid ellipsoid has 1.",
        f"the volume of the ellipsoid with semi-axes √((d + 2) · eᵢ), over V; {_EIGENVALUES}",
        increasing=False,
        measure=partial(_of_shape, TENSOR, shapes.sparseness),
    ),
    "height": Attribute(
        "Height (contrast)",
        "How far the structure's peak stands out from its surroundings.",
        "|peak value − the parent's level|",
        increasing=True,
        measure=_height,
        units="grey levels",
    ),
    "grey_volume": Attribute(
        "Grey volume",
        "Size and contrast together: all the signal by which the structure stands out.",
        "v · Σ|value − the parent's level|, v being the size of a voxel",
        increasing=True,
        measure=_grey_volume,
        units="grey levels · {volume}",
    ),
    "mean_intensity": Attribute(
        "Mean intensity",
        "The structure's average grey value.",
        "Σ value / n",
        increasing=False,
        measure=_mean,
        units="grey levels",
    ),
}
