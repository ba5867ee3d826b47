"""The automatic mask against publishers' masks, with nothing picked afterwards.

``python -m benchmarks.masks FOLDER [--parts ...]``. The folder is as for ``real_scans``. docs/evidence.md has
the method.
"""

import argparse
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from skimage.filters import frangi, threshold_li, threshold_otsu
from skimage.morphology import skeletonize

import napari_maxtree as mt
from benchmarks.real_scans import SCALES, Scan
from benchmarks.timing import median_seconds, print_table, seconds
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.region import bounds

Scans = dict[str, Scan]

TOTALS = ("length", "junctions", "mean_radius")
HEADER = ("Dice", "Centreline Dice", "Length", "Junctions", "Radius", "Worst Dice")
GENEROSITIES = (-0.5, -0.25, 0.0, 0.25, 0.5)


def kind_of(name: str) -> str:
    """Scans of one source are numbered, or begin with an author and a year."""
    return "two-photon" if "20" in name else name.rstrip("0123456789")


def dice(scan: Scan, mask: np.ndarray) -> float:
    ours, truth = mask & scan.inside, scan.truth & scan.inside
    return 2 * np.count_nonzero(ours & truth) / (np.count_nonzero(ours) + np.count_nonzero(truth))


def scores(scan: Scan, mask: np.ndarray) -> list[float]:
    """The two overlaps, and the relative errors of `TOTALS`."""
    ours, truth = mask & scan.inside, scan.truth & scan.inside
    lines = skeletonize(ours)
    one, other = truth[lines].sum() / max(lines.sum(), 1), ours[skeletonize(truth)].mean()
    found, true = (mt.centrelines(each, scan.volume.spacing).totals() for each in (ours, truth))
    errors = np.nan_to_num([found[name] / true[name] - 1 for name in TOTALS], nan=-1)
    return [dice(scan, mask), 2 * one * other / (one + other or 1), *errors]


def summary(rows: list[list[float]]) -> list[str]:
    table = np.array(rows)
    errors = (f"{each:.0%}" for each in np.median(np.abs(table[:, 2:]), axis=0))
    return [*(f"{each:.3f}" for each in table[:, :2].mean(axis=0)), *errors, f"{table[:, 0].min():.2f}"]


def tuned(recipe: mt.Recipe, **changes: object) -> mt.Recipe:
    return replace(recipe, mask=replace(recipe.mask, **changes))


def peer_masks(scan: Scan) -> Iterator[tuple[str, np.ndarray]]:
    spacing, image = scan.volume.spacing, scan.strength()
    smooth = mt.smooth(image, min(spacing), spacing)
    values = smooth[scan.inside].astype(np.float64)
    yield "Otsu", smooth > threshold_otsu(values)
    yield "Li", smooth > threshold_li(values, tolerance=1e-3)  # with its own tolerance it may never end
    image /= np.ptp(np.quantile(image[scan.inside], [0.005, 0.995]))
    pieces = list(image) if max(spacing) > 2.5 * min(spacing) else [image]  # Frangi knows no spacing
    ridges = np.reshape([frangi(each, SCALES, black_ridges=False, gamma=0.1) for each in pieces], image.shape)
    yield "Frangi, Otsu", ridges > threshold_otsu(ridges[scan.inside])


def show_by_method(scans: Scans, masks_of: Callable[[str, Scan], Iterator[tuple[str, np.ndarray]]]) -> None:
    rows: dict[tuple[str, str], list[list[float]]] = {}
    for name, scan in scans.items():
        for method, mask in masks_of(name, scan):
            rows.setdefault(("Pictures" if scan.dark else "Volumes", method), []).append(scores(scan, mask))
    print_table(
        ("Scans", "Method", "Count", *HEADER),
        [(*key, len(it), *summary(it)) for key, it in sorted(rows.items())],
    )


def accuracy(scans: Scans, _: Path) -> None:
    """Ours for each scan and each kind; and each kind at the generosity that the other kinds choose."""
    by_generosity, rows = {}, []
    for name, scan in scans.items():
        recipe, pipeline = scan.suggested(), Pipeline(scan.volume, order=range(scan.truth.ndim))
        warnings = " ".join(pipeline.warnings(recipe))
        by_generosity[name] = [
            scores(scan, pipeline.mask(tuned(recipe, generosity=by)).binary) for by in GENEROSITIES
        ]
        own = by_generosity[name][GENEROSITIES.index(0)]
        rows.append(
            (name, *(f"{each:.2f}" for each in own[:2]), *(f"{each:+.0%}" for each in own[2:]), warnings)
        )
    print_table(("Scan", *HEADER[:-1], "Warnings"), rows)
    for is_picture in False, True:
        names, rows = [name for name, scan in scans.items() if scan.dark == is_picture], []
        defaults, held_out = [], []
        for kind in dict.fromkeys(map(kind_of, names)):
            others = [by_generosity[name] for name in names if kind_of(name) != kind]
            pick = int(np.mean(others, axis=0)[:, :2].sum(axis=1).argmax())
            own = [by_generosity[name] for name in names if kind_of(name) == kind]
            defaults += [each[GENEROSITIES.index(0)] for each in own]
            held_out += [each[pick] for each in own]
            rows.append(
                (
                    kind,
                    *summary(defaults[-len(own) :]),
                    GENEROSITIES[pick],
                    *summary(held_out[-len(own) :])[:2],
                )
            )
        rows.append(("All", *summary(defaults), "", *summary(held_out)[:2]))
        print_table(("Kind", *HEADER, "Others choose", "Dice then", "Centreline Dice then"), rows)


def peers(scans: Scans, folder: Path) -> None:
    def masks_of(name: str, scan: Scan) -> Iterator[tuple[str, np.ndarray]]:
        yield from peer_masks(scan)
        yield (
            "Our filter, Otsu",
            mt.analyse(scan.volume, tuned(scan.suggested(), method="otsu")).mask.data > 0,
        )
        for file in folder.glob(f"{name}_second.*"):
            yield "Second observer", mt.read(file).data > 0

    show_by_method(scans, masks_of)


def fitting(scans: Scans, _: Path) -> None:
    """Mean Dice with nothing set, fitted to itself, and fitted to each other scan of its kind."""
    rows = []
    for kind in dict.fromkeys(map(kind_of, scans)):
        members = [scan for name, scan in scans.items() if kind_of(name) == kind]
        recipes = [scan.suggested() for scan in members]
        fits = [
            mt.fit(scan.volume, scan.truth, recipe).mask
            for scan, recipe in zip(members, recipes, strict=True)
        ]
        table = []
        for scan, recipe in zip(members, recipes, strict=True):
            pipeline = Pipeline(scan.volume, order=range(scan.truth.ndim))
            table.append(
                [
                    dice(scan, pipeline.mask(replace(recipe, mask=each)).binary)
                    for each in (recipe.mask, *fits)
                ]
            )
        plain, fitted = np.array(table)[:, 0], np.array(table)[:, 1:]
        others = fitted[~np.eye(len(members), dtype=bool)]
        rows.append(
            (
                kind,
                f"{plain.mean():.3f}",
                f"{np.diag(fitted).mean():.3f}",
                f"{others.mean():.3f}" if others.size else "",
            )
        )
    print_table(("Kind", "Nothing set", "Fitted to itself", "Fitted to another"), rows)


def steadiness(scans: Scans, folder: Path) -> None:
    """How the length of each kind's first scan moves with changes, and the axon's against its tracing."""

    def length(scan: Scan) -> float:
        return mt.analyse(scan.volume, scan.suggested()).network.totals()["length"]

    def changed(scan: Scan, data: np.ndarray, turn: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Scan:
        region = None if scan.region is None else turn(scan.region)
        return Scan(mt.Volume(turn(data), scan.volume.spacing), turn(scan.truth), region)

    rows = []
    for kind, scan in {kind_of(name): scan for name, scan in reversed(scans.items())}.items():
        data, before = scan.volume.data.astype(np.float32), length(scan)
        contrast = abs(np.median(data[scan.truth & scan.inside]) - np.median(data[scan.inside & ~scan.truth]))
        variants = (
            changed(scan, (data * 3 + 5000).astype(np.uint16)),
            changed(scan, scan.volume.data, lambda each: np.flip(each.swapaxes(-1, -2))),
            changed(scan, data * np.linspace(1, 1 / 3, data.shape[-1], dtype=np.float32)),
            changed(
                scan, data + np.random.default_rng(0).normal(0, contrast / 10, data.shape).astype(np.float32)
            ),
        )
        rows.append((kind, *(f"{length(each) / before - 1:+.1%}" for each in variants)))
    print_table(("Kind", "Gain, offset, 16 bits", "Flipped and swapped", "Fading to a third", "Noise"), rows)
    for file in folder.glob("axon_stack.*"):
        volume, tracing = mt.read(file), np.loadtxt(folder / "axon_tracing.swc")
        places = {int(row[0]): row[2:5] * volume.spacing[::-1] for row in tracing}
        traced = sum(
            np.linalg.norm(places[int(row[0])] - places[int(row[6])]) for row in tracing if row[6] > 0
        )
        print(f"axon: {mt.analyse(volume).network.totals()['length'] / traced - 1:+.1%} of its tracing\n")


def speed(*_: object) -> None:
    """On the 256³ phantom. Memory is the peak of the arrays beside the scan, up to the mask."""
    volume = mt.Volume(vessel_phantom((256,) * 3).image)
    recipe = mt.suggest(volume)
    tracemalloc.start()
    (pipeline := Pipeline(volume)).mask(recipe)
    peak = tracemalloc.get_traced_memory()[1] / volume.data.size
    tracemalloc.stop()
    step = seconds(lambda: pipeline.mask(tuned(recipe, wall=0.45)))
    whole = median_seconds(lambda: mt.analyse(volume).mask, 3)
    print_table(
        ("Scan to mask, s", "The mask step, s", "Bytes a voxel"),
        [(f"{whole:.1f}", f"{step:.1f}", f"{peak:.0f}")],
    )


PARTS = {each.__name__: each for each in (accuracy, peers, fitting, steadiness, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    names = sorted(file.name.split("_image.")[0] for file in arguments.folder.glob("*_image.*"))
    scans = {name: Scan.read(arguments.folder, name) for name in names}
    # Nothing outside a region is scored, and the peers are slow.
    scans = {name: it if it.dark else it.cropped(bounds(it.inside, (8, 8, 8))) for name, it in scans.items()}
    for part in arguments.parts:
        PARTS[part](scans, arguments.folder)


if __name__ == "__main__":
    main()
