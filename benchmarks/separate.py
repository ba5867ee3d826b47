"""Keep and Remove clicks on a labelled CT: ``python -m benchmarks.separate IMAGE MASK``.

The speed of `Basins` and of a click, and how near simulated clicks come to the mask.
"""

import argparse
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import napari_maxtree as mt
from benchmarks.timing import alternating_medians, print_table, seconds
from napari_maxtree.separation.basins import Basins
from napari_maxtree.separation.floor import first_floor
from napari_maxtree.separation.marks import Mark

THREADS = 2
CLICKS = 20
FLOOR = 110  # HU
SIGMA = 1.0  # mm


class Scan(NamedTuple):
    image: np.ndarray
    truth: np.ndarray
    spacing: tuple[float, ...]

    def binned(self) -> "Scan":
        """Half the size in plane."""

        def mean(array: np.ndarray) -> np.ndarray:
            depth, height, width = (length // n for length, n in zip(array.shape, (1, 2, 2), strict=True))
            return array[:, : 2 * height, : 2 * width].reshape(depth, height, 2, width, 2).mean((2, 4))

        return Scan(mean(self.image), mean(self.truth) >= 0.5, tuple(np.multiply(self.spacing, (1, 2, 2))))

    def smoothed(self) -> "Scan":
        """In whole numbers again."""
        smooth = ndimage.gaussian_filter(self.image, SIGMA / np.array(self.spacing), output=np.float32)
        return self._replace(image=np.rint(smooth).astype(np.int16))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.separate", description=__doc__)
    parser.add_argument("image", help="a contrast CT")
    parser.add_argument("mask", help="its vessels")
    parser.add_argument("--only", choices=("clicks", "speed"))
    parser.add_argument("--plot", type=Path, help="draw the clicks' curves into this file")
    arguments = parser.parse_args()
    volume = mt.read(arguments.image)
    scan = Scan(np.ascontiguousarray(volume.data), mt.read(arguments.mask).data != 0, volume.spacing)
    if arguments.only != "speed":
        show_clicks(scan, arguments.plot)
    if arguments.only != "clicks":
        show_speed(scan)


def best_threshold(scan: Scan, kept: np.ndarray) -> tuple[float, int]:
    """The highest Dice of the kept voxels at or above one threshold, and that threshold."""
    values = scan.image[kept].astype(np.int64)
    below_top = values.max() - values
    found, right = (np.bincount(below_top, weights).cumsum() for weights in (None, scan.truth[kept]))
    dice = 2 * right / (found + np.count_nonzero(scan.truth))
    return dice.max(), values.max() - dice.argmax()


def brightest_of_largest(image: np.ndarray, wrong: np.ndarray) -> tuple[int, tuple[int, ...]]:
    """The size of a mask's largest piece, and that piece's brightest voxel."""
    places = np.flatnonzero(wrong)
    pieces = mt.label(wrong).ravel()[places]
    places = places[pieces == np.bincount(pieces, minlength=1).argmax()]
    if len(places) == 0:
        return 0, ()
    return len(places), tuple(map(int, np.unravel_index(places[image.ravel()[places].argmax()], image.shape)))


def simulate(scan: Scan, floor: float) -> Iterator[tuple[list[Mark], float]]:
    """The marks and the Dice before each click: one deep in a vessel, then on the largest wrong piece."""
    image, truth, spacing = scan
    basins, visible = Basins(image, threads=THREADS), truth & (image >= floor)
    deepest = np.unravel_index(mt.distance_transform(visible, spacing=spacing).argmax(), image.shape)
    marks: list[Mark] = []
    while len(marks) <= CLICKS:
        kept = basins.share(marks, floor).kept()
        dice, threshold = best_threshold(scan, kept)
        yield marks, dice
        shown = image >= threshold
        extra, missing = (
            brightest_of_largest(image, shown & wrong) for wrong in (kept & ~truth, truth & ~kept)
        )
        voxel = max(extra, missing)[1] if marks else tuple(map(int, deepest))
        marks = [*marks, Mark((voxel,), bool(truth[voxel]))]


def show_clicks(scan: Scan, plot: Path | None) -> None:
    binned, full = scan.binned().smoothed(), scan.smoothed()
    chosen = first_floor(full.image)
    cases = {
        f"binned 2 × 2, floor {FLOOR}": (binned, FLOOR),
        f"full size, floor {chosen:g} from the data": (full, chosen),
    }
    curves = {name: [dice for _, dice in simulate(*case)] for name, case in cases.items()}
    shown = (0, 1, 2, 5, 10, 15, CLICKS)
    rows = [[name, *(f"{curve[clicks]:.3f}" for clicks in shown)] for name, curve in curves.items()]
    print_table(["Dice after clicks", *shown], rows)
    if plot:
        figure = Figure(figsize=(6, 3.2), layout="constrained")
        axes = figure.subplots()
        for (name, curve), colour in zip(curves.items(), ("#d55e00", "#0072b2"), strict=True):
            axes.plot(curve, "o-", color=colour, label=name, markersize=4)
        axes.set(xlabel="simulated clicks", ylabel="Dice at the best threshold", ylim=(0, 0.8))
        axes.set_xticks(range(0, CLICKS + 1, 5))
        axes.grid(color="0.9")
        axes.legend(loc="lower right", frameon=False)
        figure.savefig(plot, dpi=100)


def show_speed(scan: Scan) -> None:
    *_, (clicks, _) = simulate(scan.binned().smoothed(), FLOOR)
    marks = [Mark(((z, 2 * y, 2 * x),), click.keep) for click in clicks for z, y, x in click.voxels]
    rows = [
        [name, *speeds(image, [mark for mark in marks if image[mark.voxels[0]] >= FLOOR])]
        for name, image in (("as stored", scan.image), ("smoothed", scan.smoothed().image))
    ]
    print_table(["", "build", "basins", "builds", "watershed", "click", "slowest", "watersheds"], rows)


def speeds(image: np.ndarray, marks: list[Mark]) -> list[str]:
    """Seconds on `THREADS`, and ratios. A click shares the basins out and paints the mask."""
    markers, inverted, above = np.zeros(image.shape, np.int32), -image, image >= FLOOR
    for mark in marks:
        markers[mark.voxels[0]] = 1 + mark.keep
    once = {kind: partial(kind, image, threads=THREADS) for kind in (mt.MaxTree, Basins)}
    build, survey = alternating_medians(once, 3).values()

    def flood(part: slice) -> np.ndarray:
        return mt.watershed(
            inverted[part], markers=markers[part], mask=above[part], lines=False, threads=THREADS
        )

    flood(slice(2))  # compiles
    watershed = seconds(partial(flood, slice(None)))
    basins = Basins(image, threads=THREADS)

    def click(count: int) -> np.ndarray:
        return basins.share(marks[:count], FLOOR).kept()

    clicks = [seconds(partial(click, count + 1)) for count in range(len(marks))]
    typical = statistics.median(clicks)
    figures = (build, survey, survey / build, watershed, typical, max(clicks), typical / watershed)
    return [f"{figure:.3g}" for figure in figures]


if __name__ == "__main__":
    main()
