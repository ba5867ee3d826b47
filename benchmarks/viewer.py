"""How quickly the panel answers: ``python -m benchmarks.viewer [FILE...]``. It needs a display.

A move is timed from the slider's signal until vispy has the new voxels, in the 3-D view. The bare filter is
``tree.filter(..., out=)`` at the same λ, between moves. Drawing is the graphics card's work, and is apart.

With ``--mask``, a move of the Mask page's slider is timed until vispy has its outline in a slice.
"""

import argparse
import gc
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.timing import print_table, seconds

os.environ["NAPARI_CONFIG"] = ""  # neither read nor write the user's settings

import napari
from napari._qt import qt_main_window
from qtpy.QtCore import QEventLoop, Qt, QTimer

import napari_maxtree as mt
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.widgets.base.geometry import layer_data
from napari_maxtree.widgets.workbench.filter_panel import FilterPanel


def pause(milliseconds: int) -> None:
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def settle(panel: FilterPanel) -> None:
    while panel.workbench.busy:
        pause(20)
    if panel.workbench.session.message:
        raise SystemExit(panel.workbench.session.message)


def longest_stall(finished: Callable[[], object]) -> float:
    """The longest gap between the beats of a 2 ms timer, until something has finished."""
    beats, loop, heart = [time.perf_counter()], QEventLoop(), QTimer()

    def beat() -> None:
        beats.append(time.perf_counter())
        if finished():
            loop.quit()

    heart.setTimerType(Qt.TimerType.PreciseTimer)
    heart.timeout.connect(beat)
    heart.start(2)
    loop.exec()
    return max(later - earlier for earlier, later in pairwise(beats))


def time_stalls(layer: napari.layers.Image, panel: FilterPanel) -> list[float]:
    """From a change of data until the new result is on show; and while the two layers were first added."""
    adding = longest_stall(lambda: not panel.workbench.busy)
    pause(500)
    layer.data = layer.data
    return [longest_stall(lambda: not panel.workbench.busy), adding]


def time_moves(viewer: napari.Viewer, panel: FilterPanel, moves: int) -> list[float]:
    """Medians of the bare filter, the move, and the drawing."""
    canvas, layer = viewer.window._qt_viewer.canvas.native, panel.workbench.outputs.layers()["filtered"]
    assert panel.workbench.session.built
    tree, loop, handed = panel.workbench.session.built.tree, QEventLoop(), []
    out = np.zeros(tree.shape, tree.dtype)

    def on_handed() -> None:
        handed.append(time.perf_counter())
        loop.quit()

    def draw() -> None:
        canvas.setUpdatesEnabled(True)
        canvas.grabFramebuffer()  # unlike a repaint, never put off
        canvas.setUpdatesEnabled(False)

    def bare() -> None:
        tree.filter(panel.attribute.value, panel.threshold.value, panel.rule.value, out=out)

    layer.events.set_data.connect(on_handed, position="last")
    rows = []
    for tick in np.linspace(250, 750, moves + 2).astype(int):
        panel.workbench.outputs.drafts.stop()  # each move stands alone, and gets a whole picture
        start = time.perf_counter()
        panel.workbench.header.control.slider.setValue(int(tick))
        loop.exec()
        move = handed[-1] - start
        drawing = seconds(draw)
        rows.append((seconds(bare), move, drawing))
        if not np.array_equal(layer.data, out, equal_nan=out.dtype.kind == "f"):
            raise SystemExit("the layer differs from the bare filter")
        pause(150)  # for what the panel does at rest, which the long drawing has put off
    layer.events.set_data.disconnect(on_handed)
    return [statistics.median(column) for column in zip(*rows[2:], strict=True)]


def time_mask(viewer: napari.Viewer, panel: FilterPanel, moves: int, method: str) -> list[float]:
    """Medians until vispy has the new outline, and of drawing it; and the slowest move."""
    viewer.dims.ndisplay = 2
    panel.workbench.pages.show_page("Mask")
    page, canvas = panel.workbench.pages.widgets["Mask"], viewer.window._qt_viewer.canvas.native
    pause(200)
    settle(panel)
    page.level.method.value = method
    settle(panel)
    now, loop, rows = panel.workbench.context.snapshot(), QEventLoop(), []
    filtered = now.pipeline().filtered(now.recipe)
    arrivals = []
    page.follower.arrived.connect(lambda: (arrivals.append(time.perf_counter()), loop.quit()))
    panel.workbench.session.set_dragging(True)
    for share in np.linspace(0.2, 0.7, moves + 2):
        start = time.perf_counter()
        page.level.slider.setValue(round(share * page.level.slider.maximum()))
        loop.exec()
        handed = arrivals[-1] - start
        canvas.setUpdatesEnabled(True)
        rows.append((handed, seconds(canvas.grabFramebuffer)))
        canvas.setUpdatesEnabled(False)
        pause(150)
    panel.workbench.session.set_dragging(False)
    now = panel.workbench.context.snapshot()
    if now.pipeline().filtered(now.recipe) is not filtered:
        raise SystemExit("the filter was run again")
    if not np.array_equal(page.overlay.layer.data, now.pipeline().mask(now.recipe).binary):
        raise SystemExit("the layer differs from the mask")
    panel.workbench.pages.show_page("Criteria")
    return [*np.median(rows[2:], axis=0), max(handed for handed, _ in rows[2:])]


def with_slices(volume: mt.Volume, count: int) -> mt.Volume:
    """Mirrored at its last slice as often as need be."""
    data = np.pad(volume.data, [(0, max(count - len(volume.data), 0)), (0, 0), (0, 0)], "reflect")
    return replace(volume, data=data[:count])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="volumes; by default the phantom, as uint8 and as int16")
    parser.add_argument("--moves", type=int, default=11)
    parser.add_argument("--mask", action="store_true", help="time the mask's slider")
    parser.add_argument("--slices", type=int, help="lengthen each volume to this many, by mirroring it")
    arguments = parser.parse_args()
    volumes = {Path(file).name: mt.read(file) for file in arguments.files}
    if not volumes:
        image = vessel_phantom((256, 256, 256))[0]
        volumes = {"phantom": mt.Volume(image), "phantom, signed": mt.Volume(image * np.int16(8) - 1024)}
    if arguments.slices:
        volumes = {name: with_slices(volume, arguments.slices) for name, volume in volumes.items()}

    qt_main_window.SHOW_QT_WARNING = False  # as in the launcher; it would fade over the canvas
    viewer = napari.Viewer(ndisplay=3)
    viewer.window.resize(1366, 768)
    panel = FilterPanel(viewer)
    viewer.window.add_dock_widget(panel)
    viewer.window._qt_viewer.canvas.native.setUpdatesEnabled(False)
    gc.freeze()  # as the launcher does
    moves, stalls, masks = [], [], []
    for name, volume in volumes.items():
        data, options = layer_data(volume)
        layer = viewer.add_image(data, rgb=False, **options)
        if arguments.mask:
            settle(panel)
            for method in "vessels", "otsu":
                times = time_mask(viewer, panel, arguments.moves, method)
                masks.append([f"{name}, {method}", *(f"{1000 * each:.0f}" for each in times)])
            viewer.layers.clear()
            continue
        stalls.append([name, *(f"{1000 * each:.0f}" for each in time_stalls(layer, panel))])
        for plots, page in ("closed", None), ("open", "Map"):
            panel.workbench.header.control.plot.setVisible(page is not None)
            panel.workbench.pages.show_page(page or "Criteria")
            settle(panel)
            bare, move, drawing = time_moves(viewer, panel, arguments.moves)
            times = (bare, move, 2 * bare + 0.005, drawing)
            moves.append([name, data.dtype, plots, *(f"{1000 * each:.1f}" for each in times)])
        viewer.layers.clear()
    viewer.close()
    if masks:
        return print_table(["volume", "move, ms", "drawing, ms", "slowest move, ms"], masks)
    print_table(
        ["volume", "type", "plots", "bare filter, ms", "move, ms", "2 × bare + 5", "drawing, ms"], moves
    )
    print_table(["volume", "longest stall in a build, ms", "while napari adds the layers, ms"], stalls)


if __name__ == "__main__":
    main()
