"""Does the filter find vessels? Precision and recall on the phantom, against thresholding, Sato and Frangi.

python -m benchmarks.evidence [--only scores|times] [--plot FILE]
"""

import argparse
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import feature, filters

from napari_maxtree import MaxTree
from napari_maxtree.files.phantom import vessel_phantom

SHAPE = (64, 64, 64)
TUNING_SEEDS = (100, 101, 102)
REPORTED_SEEDS = (1, 2, 3, 4, 5)
NOISES = (0.03, 0.08, 0.15)
RECALLS = np.linspace(0.005, 1, 200)

SMOOTHINGS = (0.0, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0, 1.3)
SCALES = (0.5, 0.7, 0.85, 1.0, 1.4, 2.0, 2.8)
SCALE_RUNS = tuple(SCALES[start:stop] for start, stop in itertools.combinations(range(len(SCALES) + 1), 2))


class Scene(NamedTuple):
    touching: bool
    noise: float
    seed: int


@cache
def phantom(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """From 0 to 1. The blobs are balls: capsules are short tubes, and would count against Sato and Frangi."""
    image, vessels = vessel_phantom(SHAPE, scene.seed, scene.noise, touching=scene.touching, balls=True)
    return image / np.float32(255), vessels


def smoothed(scene: Scene, smoothing: float) -> np.ndarray:
    return ndimage.gaussian_filter(phantom(scene)[0], smoothing)


@lru_cache(maxsize=len(TUNING_SEEDS))
def tree_of(scene: Scene, smoothing: float, connectivity: int) -> MaxTree:
    return MaxTree(smoothed(scene, smoothing), connectivity, threads=1)


def max_tree(scene: Scene, smoothing: float, connectivity: int, threshold: float, rule: str) -> np.ndarray:
    return tree_of(scene, smoothing, connectivity).filter("non_compactness", threshold, rule)


def sato(scene: Scene, sigmas: Sequence[float]) -> np.ndarray:
    return filters.sato(phantom(scene)[0], sigmas, black_ridges=False)


def frangi(scene: Scene, sigmas: Sequence[float], **weights: float) -> np.ndarray:
    return filters.frangi(phantom(scene)[0], sigmas, black_ridges=False, **weights)


@lru_cache(maxsize=len(TUNING_SEEDS) * len(SCALES))
def curvatures(scene: Scene, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian's eigenvalues, from the largest down and by rising magnitude: nearly all of the cost."""
    hessian = feature.hessian_matrix(-phantom(scene)[0], sigma, "reflect", use_gaussian_derivatives=True)
    falling = feature.hessian_matrix_eigvals(hessian)
    return falling, np.take_along_axis(falling, np.abs(falling).argsort(axis=0), axis=0)


def quick_sato(scene: Scene, sigmas: Sequence[float]) -> np.ndarray:
    across = [(sigma, curvatures(scene, sigma)[0][:2].clip(0)) for sigma in sigmas]
    return np.max([sigma**2 * np.sqrt(first * second) for sigma, (first, second) in across], axis=0)


def quick_frangi(
    scene: Scene, sigmas: Sequence[float], alpha: float, beta: float, gamma: float
) -> np.ndarray:
    def vesselness(values: np.ndarray) -> np.ndarray:
        along, (middle, largest) = values[0], values[1:].clip(1e-10)
        not_plate = 1 - np.exp(-((middle / largest / alpha) ** 2) / 2)
        not_blob = np.exp(-((along / beta) ** 2) / (middle * largest) / 2)
        return not_plate * not_blob * (1 - np.exp(-(values**2).sum(axis=0) / gamma**2 / 2))

    return np.max([vesselness(curvatures(scene, sigma)[1]) for sigma in sigmas], axis=0)


class Method(NamedTuple):
    """``quick`` gives what ``run`` does from shared intermediates, and serves for tuning only."""

    run: Callable[..., np.ndarray]
    choices: dict[str, Sequence[Any]]
    quick: Callable[..., np.ndarray] | None = None


METHODS = {
    "Threshold": Method(smoothed, {"smoothing": SMOOTHINGS}),
    "Sato": Method(sato, {"sigmas": SCALE_RUNS}, quick_sato),
    "Frangi": Method(
        frangi,
        {
            "sigmas": SCALE_RUNS,
            "alpha": (0.03, 0.06, 0.12, 0.25, 0.5, 1.0, 2.0),
            "beta": (0.12, 0.25, 0.35, 0.5, 0.7, 1.0, 2.0, 4.0),
            "gamma": (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64),
        },
        quick_frangi,
    ),
    "Max-tree": Method(
        max_tree,
        {
            "threshold": (0.3, 0.4, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8),
            "smoothing": SMOOTHINGS,
            "connectivity": (6, 18, 26),
            "rule": ("direct", "subtractive", "max"),
        },
    ),
    "Max-tree, untuned": Method(
        max_tree, {"threshold": (2.0,), "smoothing": (0.0,), "connectivity": (6,), "rule": ("subtractive",)}
    ),
}

# Settings like those that tuning picks, and one scale above 1, where scikit-image is at its quickest.
_WEIGHTS = {"alpha": 0.03, "beta": 0.5, "gamma": 0.08}
TIMED: list[tuple[str, dict[str, Any]]] = [
    ("Threshold", {"smoothing": 0.4}),
    ("Sato", {"sigmas": (1.4,)}),
    ("Sato", {"sigmas": SCALES[:2]}),
    ("Frangi", {"sigmas": (1.4,), **_WEIGHTS}),
    ("Frangi", {"sigmas": SCALES[2:], **_WEIGHTS}),
    ("Max-tree", {"threshold": 0.5, "smoothing": 0.5, "connectivity": 6, "rule": "subtractive"}),
]


def precisions(response: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each true voxel's response, from the highest down, and the precision of a cut just below it.

    Their mean is the average precision. Tied voxels enter together, so a tie earns nothing.
    """
    true, false = np.sort(response[truth]), np.sort(response[~truth])
    hits, false_alarms = (len(values) - np.searchsorted(values, true) for values in (true, false))
    return true[::-1], (hits / (hits + false_alarms))[::-1]


def tune(method: Method, scenes: Sequence[Scene]) -> tuple[dict[str, Any], float]:
    """The parameters with the best average precision, and then the cut with the best F1.

    From the middle of every list, try all choices of one parameter at a time until none is better.
    """

    def responses(parameters: dict[str, Any]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return (((method.quick or method.run)(scene, **parameters), phantom(scene)[1]) for scene in scenes)

    @cache
    def merit(**parameters: Any) -> float:
        return float(np.mean([precisions(*pair)[1].mean() for pair in responses(parameters)]))

    best, before = {name: choices[len(choices) // 2] for name, choices in method.choices.items()}, None
    while best != before:
        before = best
        for name, choices in method.choices.items():
            best = max([best, *(best | {name: choice} for choice in choices)], key=lambda each: merit(**each))

    cuts, precision = precisions(*map(np.stack, zip(*responses(best), strict=True)))
    recall = np.arange(1, len(cuts) + 1) / len(cuts)
    return best, cuts[np.argmax(precision * recall / (precision + recall))]


class Score(NamedTuple):
    """Each field has a row for each reported seed."""

    average_precision: np.ndarray
    precision: np.ndarray
    recall: np.ndarray
    curve: np.ndarray


def score(method: Method, touching: bool, noise: float) -> tuple[dict[str, Any], Score]:
    parameters, cut = tune(method, [Scene(touching, noise, seed) for seed in TUNING_SEEDS])
    rows = []
    for scene in (Scene(touching, noise, seed) for seed in REPORTED_SEEDS):
        response, truth = method.run(scene, **parameters), phantom(scene)[1]
        _, along = precisions(response, truth)
        found = truth[response >= cut]
        curve = along[np.ceil(RECALLS * len(along)).astype(int) - 1]
        rows.append((along.mean(), found.sum() / max(found.size, 1), found.sum() / truth.sum(), curve))
    return parameters, Score(*map(np.array, zip(*rows, strict=True)))


def report_scores(plot: Path | None) -> None:
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    panels = figure.subplots(2, len(NOISES), sharex=True, sharey=True)
    styles = ["0.5", "#e69f00", "#009e73", "#0072b2", "#56b4e9"]
    print("| Blobs | Noise | Method | Average precision (range) | Precision | Recall | Parameters |")
    print("|---|---|---|---|---|---|---|")
    for panel, (touching, noise) in zip(panels.flat, itertools.product((False, True), NOISES), strict=True):
        blobs = "touching" if touching else "apart"
        for (name, method), colour in zip(METHODS.items(), styles, strict=True):
            parameters, result = score(method, touching, noise)
            average = result.average_precision
            spread = f"{average.min():.2f}–{average.max():.2f}"
            print(
                f"| {blobs} | {noise} | {name} | {average.mean():.2f} ({spread})"
                f" | {result.precision.mean():.2f} | {result.recall.mean():.2f} | {describe(parameters)} |",
                flush=True,
            )
            panel.plot(RECALLS, result.curve.mean(axis=0), color=colour, label=name, linewidth=1.8)
        panel.set(title=f"Blobs {blobs}, noise {noise}", xlabel="Recall", ylabel="Precision", ylim=(0, 1.02))
        panel.grid(alpha=0.25)
        panel.label_outer()
    figure.suptitle(f"Synthetic vessels: mean precision over {len(REPORTED_SEEDS)} phantoms")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    if plot:
        figure.savefig(plot, dpi=100)


def report_times() -> None:
    print("| Method | Parameters | Milliseconds |\n|---|---|---|")
    for name, parameters in TIMED:
        method, first, again = METHODS[name], [], []
        method.run(Scene(False, NOISES[1], TUNING_SEEDS[0]), **parameters)  # imports and compiles
        for scene in (Scene(False, NOISES[1], seed) for seed in REPORTED_SEEDS):
            phantom(scene)
            tree_of.cache_clear()
            first.append(milliseconds(method, scene, parameters))
            if method.run is max_tree:
                again.append(milliseconds(method, scene, parameters))
        more = f", then {np.median(again):.1f} for each λ" if again else ""
        print(f"| {name} | {describe(parameters)} | {np.median(first):.1f}{more} |", flush=True)


def milliseconds(method: Method, scene: Scene, parameters: dict[str, Any]) -> float:
    start = time.perf_counter()
    method.run(scene, **parameters)
    return 1000 * (time.perf_counter() - start)


def describe(parameters: dict[str, Any]) -> str:
    """A run of scales is given by its ends."""
    return ", ".join(
        f"{name} {'–'.join(map(str, sorted({value[0], value[-1]}))) if name == 'sigmas' else value}"
        for name, value in parameters.items()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=("scores", "times"))
    parser.add_argument("--plot", type=Path, metavar="FILE", help="where to save the precision-recall curves")
    arguments = parser.parse_args()
    if arguments.only != "times":
        report_scores(arguments.plot)
    if arguments.only != "scores":
        report_times()


if __name__ == "__main__":
    main()
