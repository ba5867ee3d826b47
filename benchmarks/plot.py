"""The build times as a picture."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.peers import Run

_COLOURS = {"ours": "#d55e00", "pylena": "#0072b2", "Higra": "#56b4e9", "DIPlib": "#999999"}


def plot_builds(results: dict[str, dict[str, Run]], threads: int, path: Path) -> None:
    figure = Figure(figsize=(8, 1.3 + 0.33 * len(results)), layout="constrained")
    axes = figure.subplots()
    for (library, colour), marker in zip(_COLOURS.items(), "Dos^", strict=True):
        points = [
            (runs[library].seconds, row) for row, runs in enumerate(results.values()) if library in runs
        ]
        if points:
            axes.scatter(*zip(*points, strict=True), color=colour, marker=marker, label=library, zorder=2)
    axes.set_yticks(range(len(results)), [f"{case}-connected" for case in results], parse_math=False)
    axes.set(xscale="log", xlabel=f"seconds from array to tree with area ({threads} threads available)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.grid(color="0.9")
    figure.legend(loc="outside upper center", ncols=len(_COLOURS), frameon=False)
    figure.savefig(path, dpi=100)
