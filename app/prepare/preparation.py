"""What is done to the grey values before the tree is built."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.base.ranges import check_ranges
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.prepare.filters import smoothed, tube_measure, without_background
from napari_maxtree.prepare.levels import as_levels, extremes, level_step, nearest_level, sample

# Floor and ceiling in Hounsfield units.
CT_WINDOWS = {
    "angiography": (100.0, 700.0),
    "soft-tissue": (-160.0, 240.0),
    "liver": (-15.0, 135.0),
    "brain": (0.0, 80.0),
    "lung": (-1350.0, 150.0),
    "lung-vessels": (-800.0, 300.0),
    "bone": (-500.0, 1300.0),
}

# At its best scale a tube's measure is about a third of its contrast.
_TUBE_GAIN = 3


@dataclass(frozen=True)
class Preparation:
    """The steps, in the order in which they act. Lengths are in the spacing's unit, and 0 leaves a step out.

    ``smoothing`` is a Gaussian's sigma. ``floor`` and ``ceiling`` clip the grey values. ``background`` is the
    width of a top-hat's box, which ``slicewise`` makes one slice thick. ``tubeness`` is the share, from 0
    to 1, of the tube measure at ``scales``.
    """

    smoothing: float = 0.0
    floor: float | None = None
    ceiling: float | None = None
    background: float = 0.0
    tubeness: float = 0.0
    scales: tuple[float, ...] = ()
    slicewise: bool = False
    clip_at_median: bool = False  # of the region, on the background's side: a floor that suits any brightness

    @property
    def changes_nothing(self) -> bool:
        return (
            self.floor is None
            and self.ceiling is None
            and not (self.smoothing or self.background or self.tubeness or self.clip_at_median)
        )

    def check(self) -> None:
        check_ranges(self, "preparation")
        if self.floor is not None and self.ceiling is not None and self.ceiling <= self.floor:
            raise ValueError(
                f"the upper clipping limit ({self.ceiling:g}) must be above the lower ({self.floor:g})"
            )

    def smooth(
        self, image: np.ndarray, spacing: Sequence[float], inside: np.ndarray | None, workers: Workers
    ) -> np.ndarray:
        """Smooth the image, keeping its type. This is the first step."""
        if not self.smoothing:
            return image
        dtype, step = image.dtype.newbyteorder("="), level_step(image, inside)
        return smoothed(image, self.smoothing, spacing, inside, workers, dtype, step)

    def finish(
        self,
        smooth: np.ndarray,
        spacing: Sequence[float],
        dark: bool,
        inside: np.ndarray | None,
        workers: Workers,
    ) -> np.ndarray:
        """Apply the steps after smoothing. The caller must set the voxels outside the region."""
        image = self.clipped(smooth)
        if self.clip_at_median:
            median = nearest_level(float(np.median(sample(image, inside))), image.dtype)
            image = np.minimum(image, median) if dark else np.maximum(image, median)
        if self.background:
            image = without_background(image, self.background_radii(spacing), dark, inside, workers)
        if self.tubeness:
            image = self._with_tubes(image, spacing, dark, inside, workers)
        return image

    def clipped(self, image: np.ndarray) -> np.ndarray:
        if self.floor is not None:
            image = np.maximum(image, nearest_level(self.floor, image.dtype))
        if self.ceiling is not None:
            image = np.minimum(image, nearest_level(self.ceiling, image.dtype))
        return image

    def background_radii(self, spacing: Sequence[float]) -> list[int]:
        radii = [int(min(self.background / step / 2, 2**31)) for step in spacing]
        if self.slicewise and len(spacing) == 3:
            radii[slice_axis(spacing)] = 0
        return radii

    def tube_scales(self, spacing: Sequence[float]) -> tuple[float, ...]:
        return self.scales or usual_scales(spacing)

    def mixture(
        self,
        image: np.ndarray,
        spacing: Sequence[float],
        dark: bool,
        inside: np.ndarray | None,
        workers: Workers,
    ) -> np.ndarray:
        """Blend the tube measure with the image, as float32."""
        mixture = tube_measure(image, self.tube_scales(spacing), spacing, dark, inside, workers)
        mixture *= _TUBE_GAIN * self.tubeness * (-1 if dark else 1)
        if self.tubeness < 1:
            mixture += np.float32(1 - self.tubeness) * image
        return mixture

    def _with_tubes(
        self,
        image: np.ndarray,
        spacing: Sequence[float],
        dark: bool,
        inside: np.ndarray | None,
        workers: Workers,
    ) -> np.ndarray:
        mixture, usable = self.mixture(image, spacing, dark, inside, workers), inside
        if image.dtype.kind == "f":
            usable = np.isfinite(image) if inside is None else inside & np.isfinite(image)
            if not usable.any():
                return image
        stretch = Stretch(extremes(image, usable), extremes(mixture, usable), level_step(image, inside), dark)
        return stretch.apply(mixture, image)


class Stretch(NamedTuple):
    """Stretches the mixture over the image's range, so that 8 bits still tell faint tubes apart."""

    of_image: Any  # the lowest and the highest value
    of_mixture: Any
    step: float
    dark: bool

    def apply(self, mixture: np.ndarray, image: np.ndarray) -> np.ndarray:
        """Return the stretched mixture in the image's type. ``mixture`` is overwritten."""
        (low, high), (least, most) = map(float, self.of_image), map(float, self.of_mixture)
        mixture -= most if self.dark else least
        mixture *= (high - low) / (most - least or 1)
        mixture += high if self.dark else low
        result = as_levels(mixture, image.dtype, self.step).astype(image.dtype.newbyteorder("="))
        if image.dtype.kind == "f":
            np.copyto(result, image, where=~np.isfinite(image))
        return result


def slice_axis(spacing: Sequence[float]) -> int:
    """The coarsest axis, or the first of those that are about as coarse."""
    return int(np.argmax(np.asarray(spacing) > 0.8 * max(spacing)))


def usual_scales(spacing: Sequence[float]) -> tuple[float, ...]:
    """The default tubeness scales, for tubes from 3 to 12 voxels across."""
    return tuple(rounded(voxels * min(spacing)) for voxels in (1, 2, 4))


def rounded(number: float) -> float:
    """Round to two significant digits, as a person would type it."""
    return float(f"{number:.2g}")
