"""Dot plots of a study's main measures by group, as SVG."""

import io
import math
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_maxtree.study.comparing import Series

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # safe for the colour-blind
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "study", "text.parse_math": False, "font.size": 9}
_WIDTH = 11  # inches


def dot_plots(all_series: Sequence[Series], links: Mapping[str, str]) -> str:
    """A panel for each series, with a dot for each scan and a bar at each mean. ``links`` are by scan."""
    import matplotlib
    from matplotlib.figure import Figure

    groups = len(all_series[0].groups)
    columns = max(1, min(len(all_series), int(_WIDTH / max(2.1, 0.6 * groups))))
    rows = math.ceil(len(all_series) / columns)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # browsers have more glyphs
        figure = Figure((min(_WIDTH, columns * max(2.2, 0.8 * groups)), 2.9 * rows), layout="constrained")
        for place, series in enumerate(all_series, 1):
            _draw(figure.add_subplot(rows, columns, place), series, links)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _draw(axes: Any, series: Series, links: Mapping[str, str]) -> None:
    for place, scans in enumerate(series.groups.values()):
        if not scans:
            continue
        values = np.array([each[0] for each in scans.values()])
        ranks = values.argsort(kind="stable").argsort()
        across = (ranks * 0.618 % 1 - 0.5) * min(0.5, 0.1 * (len(values) - 1))  # near values lie apart
        dots = axes.scatter(
            place + across, values, 26, _COLOURS[place % len(_COLOURS)], alpha=0.8, linewidths=0
        )
        dots.set(urls=[links.get(name) for name in scans], clip_on=False, zorder=3)
        axes.hlines(values.mean(), place - 0.33, place + 0.33, color="#222", linewidth=1.4)
    names = [_printable(name if len(name) < 48 else f"{name[:46]}…") for name in series.groups]
    labels = [
        f"{textwrap.fill(name, 12)}\nn = {len(scans)}"
        for name, scans in zip(names, series.groups.values(), strict=True)
    ]
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.6, len(labels) - 0.4)
    axes.set_ylim(min(0, axes.get_ylim()[0]), 1.05 * axes.get_ylim()[1])
    axes.set_title(
        textwrap.fill(_printable(": ".join(filter(None, [series.part, series.measure.title]))), 28), size=10
    )
    axes.set_ylabel(series.measure.unit)
    axes.spines[["top", "right"]].set_visible(False)


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)
