"""The figure of paths. A separate module, as matplotlib is slow to import."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from napari_maxtree.network.report import describe_route
from napari_maxtree.network.reslicing import Resliced
from napari_maxtree.network.routes import Route, lesions_of, network_of, reslicer_of

_BLUE, _OUTLINE, _RED = "#2a66d0", "#ff6b33", "#d02818"


def save_path_figure(path: Path, suffix: str, routes: Mapping[str, Route]) -> None:
    """For each path: the straightened vessel above its diameter, and the section at its lesion."""
    figure = Figure(figsize=(10, 4.6 * len(routes)), layout="constrained")
    for part, (name, route) in zip(
        figure.subfigures(len(routes), squeeze=False)[:, 0], routes.items(), strict=True
    ):
        _draw(part, name, route)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(path, dpi=150, format=suffix[1:])


def _draw(part: SubFigure, name: str, route: Route) -> None:
    reslicer, unit = reslicer_of(route), network_of(route).units or "px"
    kind, lesion = next(iter(lesions_of(route).items()), ("", None))
    title = "\n".join(filter(None, [name, describe_route(route)]))
    part.suptitle(title.encode(errors="replace").decode(), parse_math=False, fontsize=9, wrap=True)
    axes = part.subplot_mosaic([["straight", "section"], ["plot", "section"]], width_ratios=(3.2, 1))
    half, window, plot = reslicer.half_width, reslicer.window(), axes["plot"]
    _show(axes["straight"], reslicer.straightened(), (0, route.length or 1, half, -half), window, "auto")
    axes["straight"].set(ylabel=f"Across ({unit})")
    axes["straight"].sharex(plot)
    at = len(route.flags) // 2 if lesion is None else lesion.at
    _show(axes["section"], reslicer.section(at), (-half, half, half, -half), window, "equal")
    axes["section"].set_title(f"At {route.distances[at]:.4g} {unit}", fontsize=9)

    plot.fill_between(
        route.distances,
        route.min_diameters,
        route.max_diameters,
        color=_BLUE,
        alpha=0.2,
        lw=0,
        label="least to greatest",
    )
    plot.plot(route.distances, route.diameters, ":", color="grey", lw=1, label="not measured")
    plot.plot(
        route.distances, np.where(route.flags == "", route.diameters, np.nan), color=_BLUE, label="by area"
    )
    if lesion is not None:
        references = [lesion.before, lesion.after]
        plot.plot(
            route.distances[references],
            route.diameters[references],
            "s",
            color="black",
            ms=4,
            label="references",
        )
        plot.plot(route.distances[at], lesion.diameter, "o", color=_RED, mfc="none", label=kind)
    plot.set(
        xlabel=f"Along the path ({unit})",
        ylabel=f"Diameter ({unit})",
        xlim=(0, route.length or 1),
        ylim=(0, None),
    )
    plot.legend(fontsize=7, ncols=5, loc="lower center", frameon=False)


def _show(
    axes: Axes,
    picture: Resliced,
    extent: tuple[float, float, float, float],
    window: tuple[float, float],
    aspect: str,
) -> None:
    axes.set_facecolor("black")
    axes.imshow(
        picture.values,
        "gray",
        vmin=window[0],
        vmax=window[1],
        extent=extent,
        aspect=1 if aspect == "equal" else "auto",
    )
    if min(picture.inside.shape) > 1 and picture.inside.min() < 0.5 < picture.inside.max():
        axes.contour(picture.inside, [0.5], colors=_OUTLINE, linewidths=0.7, extent=extent, origin="upper")
