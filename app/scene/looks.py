"""How the lit view colours a result and the anatomy around it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

Colour = tuple[float, float, float]

MOST_POINTS = 7  # of a curve: the shader takes it as eight ramps
_ABOVE_HAZE, _HIGHEST_ONSET = 1.5, 0.45


class CurvePoint(NamedTuple):
    shade: float  # 0 is the layer's black, and 1 its white
    opacity: float  # from 0 to 1
    colour: Colour


@dataclass(frozen=True)
class Look:
    """Opacity and colour are linear between the ``curve``'s points. Below the first there is nothing."""

    curve: tuple[CurvePoint, ...]
    density: float = 2.5  # the extinction at an opacity of 1, along the finest voxel's side
    lighting: float = 1.0  # at 0 everything glows evenly
    anatomy: float = 0.0  # from none to solid
    anatomy_colour: Colour = (0.62, 0.76, 0.95)
    shows_bone: bool = False  # the anatomy of a CT is its bone alone
    clears_haze: bool = True  # the curve starts above what is left of the tissue

    def extinction(self, shades: np.ndarray) -> np.ndarray:
        places, opacities = np.array([point[:2] for point in self.curve]).T
        return self.density * np.interp(shades, places, opacities, left=0)

    def colours(self, shades: np.ndarray) -> np.ndarray:
        places, channels = (
            [each.shade for each in self.curve],
            np.array([each.colour for each in self.curve]).T,
        )
        return np.stack([np.interp(shades, places, channel) for channel in channels], axis=-1)

    @cached_property
    def ramps(self) -> tuple[np.ndarray, np.ndarray]:
        """Eight starts and slopes, such that the extinction is the sum of slope × max(shade - start, 0)."""
        starts = np.array([self.curve[0].shade - 0.002, *(each.shade for each in self.curve)])
        heights = self.density * np.array([0, *(each.opacity for each in self.curve)])
        slopes = np.diff([0, *(np.diff(heights) / np.diff(starts)), 0])
        spare = 0, MOST_POINTS + 1 - len(starts)
        return np.pad(starts, spare), np.pad(slopes, spare)

    @property
    def onset(self) -> float:
        """The shade up to which nothing is seen."""
        starts, slopes = self.ramps
        return float(starts[slopes > 0].min(initial=np.inf))

    def above(self, floor: float) -> "Look":
        """With the curve squeezed into the shades from ``floor`` to 1."""
        curve = tuple(each._replace(shade=floor + (1 - floor) * each.shade) for each in self.curve)
        return replace(self, curve=curve) if floor else self

    def floor(self, haze: float) -> float:
        """The shade at which the curve's 0 lies, given the shade of the result's haze."""
        first = self.curve[0].shade
        onset = min(_ABOVE_HAZE * haze, _HIGHEST_ONSET)
        return round((onset - first) / (1 - first), 2) if self.clears_haze and onset > first else 0.0

    def recoloured(self, colour_at: Callable[[float], Colour]) -> "Look":
        return replace(self, curve=tuple(each._replace(colour=colour_at(each.shade)) for each in self.curve))


def anatomy_extinction(amount: float) -> tuple[float, float]:
    """The optical depth of an edge from black to white, and of tissue as thick as the scan is wide."""
    return 1.7 * amount**1.5, 2 * amount**3 + 600 * amount**12


def _curve(*points: tuple[float, float, str]) -> tuple[CurvePoint, ...]:
    return tuple(CurvePoint(shade, opacity, rgb(colour)) for shade, opacity, colour in points)


def rgb(name: str) -> Colour:
    """From ``#rrggbb``."""
    red, green, blue = (each / 255 for each in bytes.fromhex(name[1:]))
    return red, green, blue


class Preset(NamedTuple):
    label: str
    summary: str
    look: Look


LOOKS = {
    "glass": Preset(
        "In glass",
        "Red vessels, in the scan's own outline.",
        Look(
            _curve((0.07, 0, "#d82828"), (0.22, 0.25, "#f03c30"), (0.55, 0.8, "#ff5c40"), (1, 1, "#ff9468")),
            anatomy=0.3,
        ),
    ),
    "angiography": Preset(
        "CT angio",
        "CT angiography: flesh to cream as the contrast rises, among the bones.",
        Look(
            _curve((0.12, 0, "#a82818"), (0.32, 0.3, "#e05c34"), (0.6, 0.8, "#f4b074"), (1, 1, "#fff4dc")),
            anatomy=0.3,
            anatomy_colour=rgb("#c8d4e4"),
            shows_bone=True,
        ),
    ),
    "bone": Preset(
        "Bone",
        "Solid ivory. In a CT, the skeleton is solid too.",
        Look(
            _curve((0.25, 0, "#d8b890"), (0.45, 1, "#f0e0c4"), (1, 1, "#fffcf0")),
            anatomy=1.0,
            anatomy_colour=rgb("#f0e4cc"),
            shows_bone=True,
        ),
    ),
    "fluorescence": Preset(
        "Fluoresce",
        "Fluorescence: translucent green that glows.",
        Look(
            _curve((0.1, 0, "#08701c"), (0.35, 0.2, "#20c838"), (0.7, 0.6, "#78f860"), (1, 1, "#f0ffc8")),
            density=1.2,
            lighting=0.65,
        ),
    ),
    "x-ray": Preset(
        "X-ray",
        "Unlit: the more there is along a ray, the whiter.",
        Look(
            _curve((0.04, 0, "#ffffff"), (1, 1, "#ffffff")),
            density=0.3,
            lighting=0.0,
            anatomy=0.3,
            anatomy_colour=rgb("#b4bcc4"),
        ),
    ),
}


def preset_look(name: str, is_ct: bool) -> Look:
    """A preset for a scan. Only a CT tells bone from tissue, and solid tissue would hide everything."""
    look = LOOKS[name].look
    return look if is_ct or look.anatomy < 1 else replace(look, anatomy=0.0)


def first_look(is_patient: bool, is_ct: bool) -> Look:
    return LOOKS["angiography" if is_ct else "glass" if is_patient else "fluorescence"].look
