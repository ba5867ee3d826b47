"""Preparation beside DIPlib, and the time to suggest: ``python -m benchmarks.prepare FILE...``."""

import argparse
from functools import partial
from pathlib import Path

import diplib

import napari_maxtree as mt
from benchmarks.timing import alternating_medians, print_table
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.suggestions import suggestions

THREADS = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="3-D scans; the filters are timed on the first")
    parser.add_argument("--only", choices=("filters", "suggestions"))
    arguments = parser.parse_args()
    volumes = {file.name.split(".")[0]: mt.read(file) for file in arguments.files}
    if arguments.only != "suggestions":
        compare_filters(next(iter(volumes.values())))
    if arguments.only != "filters":
        time_suggestions(volumes)


def compare_filters(volume: mt.Volume) -> None:
    diplib.SetNumberOfThreads(THREADS)
    cases = [
        ("Gaussian, σ 1", mt.smooth, diplib.Gauss, 1.0, 7),
        ("Gaussian, σ 2", mt.smooth, diplib.Gauss, 2.0, 7),
        ("Tubeness, σ 2", mt.tubeness, diplib.FrangiVesselness, 2.0, 1),
    ]
    rows = []
    for name, ours, theirs, sigma, repeats in cases:
        calls = partial(ours, volume.data, sigma, threads=THREADS), partial(theirs, volume.data, [sigma])
        mine, other = alternating_medians(dict(enumerate(calls)), repeats).values()
        rows.append((name, f"{mine:.3f} s", f"{other:.2f} s", f"{other / mine:.1f}×"))
    print_table(("", "Ours", "DIPlib", "Ratio"), rows)


def time_suggestions(volumes: dict[str, mt.Volume]) -> None:
    def thumbnails(volume: mt.Volume) -> object:
        return list(suggestions(Pipeline(volume), "vessels", mt.Recipe(), volume.modality))

    rows = []
    for name, volume in volumes.items():
        calls = (
            partial(mt.suggest, volume),
            partial(mt.suggest(volume).apply, volume),
            partial(thumbnails, volume),
        )
        rows.append(
            (name, *(f"{each:.2f} s" for each in alternating_medians(dict(enumerate(calls)), 1).values()))
        )
    print_table(("Scan", "First suggestion", "Applying it", "All thumbnails, with the first"), rows)


if __name__ == "__main__":
    main()
