"""The suggestions against publishers' vessel masks: ``python -m benchmarks.real_scans FOLDER``.

The folder holds ``NAME_image``, ``NAME_mask`` and perhaps ``NAME_region`` files. 2-D scans are taken to have
dark vessels. docs/evidence.md has the method.
"""

import argparse
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from skimage.filters import frangi, sato
from skimage.morphology import skeletonize

import napari_maxtree as mt
from benchmarks.timing import print_table
from napari_maxtree.filter.settings import FilterSettings, TreeSettings
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.region import bounds
from napari_maxtree.recipe.suggestions import suggestions

SCALES = (1.2, 2.4, 4.8)
MEASURES = ("Average precision", "Dice", "Centreline Dice")
FACTORS = list(product((0.5, 1, 1.5), (0.5, 1, 2)))  # of the smoothing, and of the background's width


@dataclass(frozen=True)
class Scan:
    volume: mt.Volume
    truth: np.ndarray
    region: np.ndarray | None

    @classmethod
    def read(cls, folder: Path, name: str) -> "Scan":
        image, truth, region = (
            next(folder.glob(f"{name}_{part}.*"), None) for part in ("image", "mask", "region")
        )
        return cls(mt.read(image), mt.read(truth).data > 0, region and mt.read(region).data > 0)

    @property
    def dark(self) -> bool:
        return self.truth.ndim == 2

    @property
    def inside(self) -> np.ndarray:
        return np.ones(self.truth.shape, bool) if self.region is None else self.region

    def cropped(self, box: tuple[slice, ...]) -> "Scan":
        volume = mt.Volume(np.ascontiguousarray(self.volume.data[box]), self.volume.spacing)
        return Scan(volume, self.truth[box], None if self.region is None else self.region[box])

    def suggested(self) -> mt.Recipe:
        return mt.suggest(self.volume, region=self.region, dark=self.dark)

    def strength(self, recipe: mt.Recipe | None = None) -> np.ndarray:
        """The result, or the image, with vessels bright."""
        values = (self.volume if recipe is None else recipe.apply(self.volume)).data.astype(np.float32)
        return -values if self.dark else values

    def curve(self, strength: np.ndarray) -> tuple[float, float, float]:
        """Average precision, the best Dice, and the threshold that gives it."""
        values, truth = strength[self.inside], self.truth[self.inside]
        levels, counts = np.unique(values, return_counts=True)
        hits = np.bincount(np.searchsorted(levels, values[truth]), minlength=len(levels))[::-1]
        found, chosen = hits.cumsum(), counts[::-1].cumsum()
        dice = 2 * found / (chosen + found[-1])
        return (
            float(hits @ (found / chosen) / found[-1]),
            float(dice.max()),
            float(levels[::-1][dice.argmax()]),
        )

    def precision(self, strength: np.ndarray) -> float:
        return self.curve(strength)[0]

    def scores(self, strength: np.ndarray) -> tuple[float, float, float]:
        precision, dice, threshold = self.curve(strength)
        ours, truth = (strength >= threshold) & self.inside, self.truth & self.inside
        lines = skeletonize(ours)  # empty for a solid block
        one, other = truth[lines].sum() / max(lines.sum(), 1), ours[skeletonize(truth)].mean()
        return precision, dice, float(2 * one * other / (one + other))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scans", nargs="+", help="only these names")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--keep", type=Path, help="a folder in which to keep, and find again, each part's scores"
    )
    arguments = parser.parse_args()
    names = arguments.scans or sorted(
        file.name.split("_image.")[0] for file in arguments.folder.glob("*_image.*")
    )
    results = {name: measure(arguments.folder, name, arguments.parts, arguments.keep) for name in names}
    if set(arguments.parts) == set(PARTS):
        volumes = {name: each for name, each in results.items() if each["ours"]["ndim"] == 3}
        show_scores(volumes)
        show_scores({name: each for name, each in results.items() if name not in volumes})
        show_checks(volumes)


def measure(folder: Path, name: str, parts: list[str], keep: Path | None) -> dict[str, Any]:
    scan, found = Scan.read(folder, name), {}
    if scan.truth.ndim == 3:  # nothing outside is scored, and the peers are slow
        scan = scan.cropped(bounds(scan.inside, (8, 8, 8)))
    for part in parts:
        file = keep and keep / f"{name}-{part}.json"
        found[part] = json.loads(file.read_text()) if file and file.exists() else PARTS[part](scan)
        if file:
            file.write_text(json.dumps(found[part]))
    return found


def ours(scan: Scan) -> dict[str, Any]:
    base = mt.Recipe(FilterSettings(TreeSettings(dark=scan.dark))).within(scan.region, scan.volume)
    shown = suggestions(Pipeline(scan.volume, order=range(scan.volume.data.ndim)), "vessels", base)
    strengths = [scan.strength(each.recipe) for each in shown]
    first, best = scan.strength(scan.suggested()), max(strengths, key=scan.precision)
    return {"ndim": scan.truth.ndim, "First": scan.scores(first), "Best shown": scan.scores(best)}


def plain(scan: Scan) -> dict[str, Any]:
    spacing = scan.volume.spacing
    images = {
        "Unfiltered": scan.strength(),
        "Gaussian": mt.smooth(scan.strength(), 0.7 * min(spacing), spacing),
        "No suggestion": scan.strength(mt.Recipe(FilterSettings(TreeSettings(dark=scan.dark)))),
    }
    return {name: scan.scores(image) for name, image in images.items()}


def ridge_filter(
    name: str, peer: Callable[..., np.ndarray], **options: Any
) -> Callable[[Scan], dict[str, Any]]:
    """At the best run of scales for each scan. The peers know no spacing, so thick slices are done singly."""

    def run(scan: Scan) -> dict[str, Any]:
        image, spacing = scan.strength(), scan.volume.spacing
        image /= np.ptp(np.quantile(image[scan.inside], [0.005, 0.995]))
        pieces = list(image) if max(spacing) > 3 * min(spacing) else [image]
        answers = [
            np.reshape([peer(each, [scale], black_ridges=False, **options) for each in pieces], image.shape)
            for scale in SCALES
        ]
        runs = (np.max(answers[start:stop], 0) for stop in range(1, len(SCALES) + 1) for start in range(stop))
        return {name: scan.scores(max(runs, key=scan.precision))}

    return run


def varied(scan: Scan) -> list[float]:
    """The first suggestion with other values for its two tuned lengths."""
    recipe = scan.suggested()
    usual = recipe.preparation
    changed = (
        replace(usual, smoothing=a * usual.smoothing, background=b * usual.background) for a, b in FACTORS
    )
    return [scan.precision(scan.strength(replace(recipe, preparation=each))) for each in changed]


def quarters(scan: Scan) -> list[float]:
    """The gain over the unfiltered image where each quarter gets a suggestion of its own."""

    def halves(length: int) -> Iterator[slice]:
        yield from (slice(length // 2), slice(length // 2, None))

    parts = (scan.cropped((..., *box)) for box in product(*map(halves, scan.truth.shape[-2:])))
    return [
        part.precision(part.strength(part.suggested())) - part.precision(part.strength())
        for part in parts
        if (part.truth & part.inside).any()
    ]


PARTS: dict[str, Callable[[Scan], Any]] = {
    "plain": plain,
    # Its own gamma would differ from slice to slice.
    "frangi": ridge_filter("Frangi", frangi, gamma=0.1),
    "sato": ridge_filter("Sato", sato),
    "ours": ours,
    "varied": varied,
    "quarters": quarters,
}


def show_scores(results: dict[str, dict[str, Any]]) -> None:
    merged = {
        name: each["plain"] | each["frangi"] | each["sato"] | each["ours"] for name, each in results.items()
    }
    methods = [method for method in next(iter(merged.values()), {}) if method != "ndim"]
    for index, title in enumerate(MEASURES if merged else ()):
        table = np.array([[scores[method][index] for method in methods] for scores in merged.values()])
        rows = zip([*merged, "Mean"], [*table, table.mean(0)], strict=True)
        print_table((title, *methods), [(name, *(f"{value:.3f}" for value in row)) for name, row in rows])


def show_checks(results: dict[str, dict[str, Any]]) -> None:
    table, rows, held_out = np.array([each["varied"] for each in results.values()]), [], []
    for index, (name, each) in enumerate(results.items()):
        pick = int(np.delete(table, index, 0).mean(0).argmax())
        held_out.append(table[index, pick])
        gains = ", ".join(f"{gain:+.2f}" for gain in each["quarters"])
        rows.append((name, FACTORS[pick], f"{held_out[-1]:.3f}", gains))
    rows.append(("Mean", "", f"{np.mean(held_out):.3f}", ""))
    print_table(
        ("Left out", "Factors that the others chose", "Average precision", "Gain in each quarter"), rows
    )


if __name__ == "__main__":
    main()
