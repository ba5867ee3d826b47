"""The plots of ``napari-maxtree spectrum``. A separate module, as matplotlib is slow to import."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from napari_maxtree.filter.spectra import LogAxis, SizeShapeMap, Spectrum
from napari_maxtree.tree.catalog import ATTRIBUTES

_MASS = "Mass (sum of grey values)"


def save_figure(path: Path, spectrum: Spectrum | SizeShapeMap, title: str, units: dict[str, str]) -> None:
    """Plot a spectrum or a size-shape map. ``units`` has the unit of each attribute."""
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    # A file name that is not valid UTF-8 holds surrogates, which no font can draw.
    axes.set_title(title.encode(errors="replace").decode(), parse_math=False)
    positions = np.linspace(0, 1, len(spectrum.mass) + 1)
    if isinstance(spectrum, Spectrum):
        _draw_bars(axes, spectrum.mass, positions)
        _label(axes.xaxis, spectrum.axis, spectrum.attribute, units)
    else:
        if spectrum.mass.any():
            cells = axes.pcolormesh(positions, positions, spectrum.mass.T, norm=LogNorm())
            figure.colorbar(cells, label=_MASS)
        _label(axes.xaxis, spectrum.size_axis, spectrum.size, units)
        _label(axes.yaxis, spectrum.shape_axis, spectrum.shape, units)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(path, dpi=150)


def _draw_bars(axes: Axes, mass: np.ndarray, positions: np.ndarray) -> None:
    axes.stairs(mass, positions, fill=True, color="#4a86f0")
    axes.set(xlim=(0, 1), ylabel=_MASS, yscale="log" if mass.any() else "linear", axisbelow=True)
    axes.grid(alpha=0.3)


def _label(side: Axis, axis: LogAxis, attribute: str, units: dict[str, str]) -> None:
    ticks = axis.ticks(0.07)
    side.set_ticks([axis.position(value) for value in ticks], list(ticks.values()))
    unit = f" ({units[attribute]})" if units[attribute] else ""
    side.set_label_text(ATTRIBUTES[attribute].label + unit, parse_math=False)
