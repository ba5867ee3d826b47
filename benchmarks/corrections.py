"""``python -m benchmarks.corrections [FOLDER]``: how soon corrections show, and how good the gaps are.

The waits need a display. The folder is as for ``real_scans``.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import napari_maxtree as mt
from benchmarks.masks import kind_of, scores
from benchmarks.real_scans import Scan
from benchmarks.timing import print_table
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.repair.gaps import find_gaps

BORNE_OUT = 0.8  # the share of a gap's way that the publishers' mask must hold
REPEATS = 5


def show_gaps(folder: Path) -> None:
    rows, pictures = [], {}
    for file in sorted(folder.glob("*_image.*")):
        scan = Scan.read(folder, name := file.name.split("_image.")[0])
        recipe, pipeline = scan.suggested(), Pipeline(scan.volume, order=range(scan.truth.ndim))
        vessels, start = pipeline.vessels(recipe), time.perf_counter()
        gaps = find_gaps(vessels, pipeline.inside(recipe))
        took = time.perf_counter() - start
        right = [bool(scan.truth[tuple(it.way[it.missing].T)].mean() >= BORNE_OUT) for it in gaps]
        choices = [], gaps[:10], gaps, [gap for gap, is_right in zip(gaps, right, strict=True) if is_right]
        masks = (
            pipeline.mask(replace(recipe, corrections=tuple(it.join for it in each))) for each in choices
        )
        row = [
            len(gaps),
            sum(right),
            sum(right[:10]),
            *(scores(scan, each.binary)[1] for each in masks),
            took,
        ]
        pictures.setdefault(kind_of(name), []).append(row) if scan.dark else rows.append((name, row))
    rows += [(f"{kind}, mean", np.mean(each, axis=0)) for kind, each in pictures.items()]
    print_table(
        (
            "Scan",
            "Offers",
            "Borne out",
            "Of the first ten",
            "Centreline Dice",
            "With the first ten",
            "With all",
            "With the right ones",
            "s",
        ),
        [
            (name, *(f"{x:.3g}" for x in row[:3]), *(f"{x:.3f}" for x in row[3:7]), f"{row[7]:.1f}")
            for name, row in rows
        ],
    )


def show_waits() -> None:
    """From the end of a gesture on the 256³ phantom, with the table of branches open."""
    import napari
    from qtpy.QtWidgets import QApplication

    from napari_maxtree.widgets.base.viewer_parts import main_window

    viewer = napari.Viewer()
    viewer.window.resize(1440, 900)
    bench = viewer.window.add_plugin_dock_widget("napari-maxtree", "Max-tree filter")[1].workbench
    session, vessels, page = bench.session, bench.pages.widgets["Vessels"], bench.pages.widgets["Correct"]

    def wait(is_done: Callable[[], object]) -> float:
        while not is_done():
            QApplication.processEvents()
            time.sleep(0.001)
        return time.perf_counter()

    def rest() -> None:
        for _ in range(2):
            until = time.perf_counter() + 0.3
            wait(lambda: time.perf_counter() > until and not bench.busy)  # noqa: B023

    viewer.add_image(image := vessel_phantom((256,) * 3).image)
    rest()
    session.take(mt.suggest(image))
    bench.pages.show_page("Correct")
    vessels.find.click()
    rest()
    network, overlay, rng = (
        vessels.follower.result.drawn.network,
        page.tools.overlay,
        np.random.default_rng(0),
    )
    longest = np.argsort(-network.branches["length"])[:40]

    def voxels(*shares: float) -> list[tuple[int, ...]]:
        points = network.polyline(int(rng.choice(longest)))[0]
        return [
            tuple(np.rint(points[round(share * (len(points) - 1))]).astype(int).tolist()) for share in shares
        ]

    def stroke(label: int) -> Callable[[], object]:
        history, middle = overlay.layer.block_history(), voxels(0.5)[0]
        history.__enter__()
        for step in range(40):
            overlay.layer.paint(np.add(middle, (0, 0, step)), label, refresh=False)
        return lambda: history.__exit__(None, None, None)

    def clicks(tool: str, *places: tuple[int, ...]) -> Callable[[], object]:
        page.tools.choose(tool)
        return lambda: [page.tools.clicked.emit(each) for each in places]

    def join() -> Callable[[], object]:
        before, middle, after = voxels(0.2, 0.5, 0.8)
        clicks("cut", middle)()
        rest()
        return clicks("join", before, after)

    gestures: dict[str, Callable[[], Any]] = {
        "Paint, 40 dabs": lambda: stroke(1),
        "Erase, 40 dabs": lambda: stroke(0),
        "Join": join,
        "Cut": lambda: clicks("cut", *voxels(0.5)),
        "Delete a branch": lambda: clicks("branch", *voxels(0.5)),
        "Delete a piece": lambda: clicks("piece", *voxels(0.5)),
        "Keep only a piece": lambda: clicks("only", *voxels(0.5)),
    }
    arrived: dict[str, float] = {}
    overlay.shown.connect(lambda: arrived.setdefault("mask", time.perf_counter()))
    vessels.tab.presented.connect(lambda: arrived.setdefault("table", time.perf_counter()))
    rows = {name: [name] for name in gestures}
    for ndisplay in 2, 3:
        viewer.dims.ndisplay = ndisplay
        main_window(viewer).setUpdatesEnabled(ndisplay == 2)  # a software renderer takes a second a frame
        for name, prepare in gestures.items():
            times = []
            while len(times) < REPEATS:
                session.change(corrections=())
                rest()
                finish = prepare()
                arrived.clear()
                start = time.perf_counter()
                finish()
                wait(lambda: len(arrived) == 2 or not bench.busy)
                times += (
                    [[1e3 * (arrived[each] - start) for each in ("mask", "table")]]
                    if len(arrived) == 2
                    else []
                )
            rows[name] += [f"{median(each):.0f}" for each in zip(*times, strict=True)]
    print(f"{len(network)} branches. Medians of {REPEATS}, in ms.\n")
    print_table(("", "In slices: mask", "table", "In 3-D, not drawn: mask", "table"), list(rows.values()))
    viewer.close()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.corrections", description=__doc__)
    parser.add_argument(
        "folder", type=Path, nargs="?", help="judge the gaps of these scans, and time nothing"
    )
    folder = parser.parse_args().folder
    show_gaps(folder) if folder else show_waits()


if __name__ == "__main__":
    main()
