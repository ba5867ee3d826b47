"""How quickly the 3-D view is drawn: ``python -m benchmarks.drawing [FILE...]``. It needs a display.

Each scan's first suggestion is drawn in the launcher's window, from an oblique direction. Whole pictures are
timed by turns, each from a slightly new direction so that nothing is reused, and given as multiples of
napari's own maximum projection. Then λ or the camera keeps moving, and the new frames are counted.
"""

import argparse
import gc
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from qtpy.QtCore import QTimer

from benchmarks.timing import print_table, seconds
from benchmarks.viewer import pause, settle
from napari_maxtree.scene.appearance import Appearance
from napari_maxtree.widgets.base.napari_private import scene_canvas
from napari_maxtree.widgets.base.viewer_parts import camera, main_window, viewer_singleton
from napari_maxtree.widgets.launcher import open_viewer
from napari_maxtree.widgets.view.screen import Screen

NAPARI, MAXIMUM, LIT, ANATOMY = "napari's maximum", "maximum", "lit", "lit, with anatomy"
ROUNDS = 5


class Bench:
    def __init__(self) -> None:
        self.viewer, self.panel = open_viewer([])
        main_window(self.viewer).resize(1440, 900)
        self.workbench, self.screen = self.panel.workbench, viewer_singleton(self.viewer, Screen)
        self.canvas = scene_canvas(self.viewer)
        self.workbench.pages.show_page("Criteria")
        gc.freeze()  # as the launcher does

    def open(self, file: str | None) -> None:
        if file:
            self.workbench.opener.open([file])
        self.rest()
        self.threshold = self.panel.threshold.value
        self.turn(25, 15)
        self.workbench.pages.widgets["View"].fit.click()

    def rest(self) -> None:
        for _ in range(2):
            settle(self.panel)
            pause(350)

    def turn(self, *degrees: float) -> None:
        model = camera(self.viewer)
        model.angles = np.add(model.angles, (0, *degrees)).tolist()

    def choose(self, mode: str) -> None:
        self.screen.layers.failure = "switched off" if mode == NAPARI else ""  # leaves all to napari
        look = self.workbench.session.appearance.look
        self.workbench.session.appearance = Appearance(mode in (LIT, ANATOMY), look)
        self.workbench.context.edit_look(anatomy=0.3 if mode == ANATOMY else 0)
        settle(self.panel)

    def whole_seconds(self) -> dict[str, float]:
        times: dict[str, list[float]] = {mode: [] for mode in (NAPARI, MAXIMUM, LIT, ANATOMY)}
        for _ in range(ROUNDS + 1):
            for mode, each in times.items():
                self.choose(mode)
                pause(30)
                self.turn(0.2, 0)
                each.append(seconds(self.canvas.native.grabFramebuffer))
        return {mode: statistics.median(each[1:]) for mode, each in times.items()}

    def moving(self, move: Callable[[float], object], has_news: bool, duration: float) -> list[float]:
        """Frames a second, their pixels' median width, and the wait for a sharp one afterwards.

        With ``has_news`` only the frames that show a new result count.
        """
        hand, frames, news, start = QTimer(), [], [], time.perf_counter()

        def on_drawn() -> None:
            if news or not has_news:
                frames.append((self.screen.drawn_at, self.screen.shrink))
                news.clear()

        self.workbench.outputs.shown.connect(news.append)
        self.screen.drawn.connect(on_drawn)
        hand.timeout.connect(lambda: move(time.perf_counter() - start))
        self.workbench.session.set_dragging(True)
        hand.start(16)
        while len(frames) < 4:  # the first draft of a tree prepares the others
            pause(50)
        pause(round(1000 * duration))
        hand.stop()
        (times, widths), stopped = np.array(frames[3:]).T, time.perf_counter()
        self.workbench.session.set_dragging(False)
        self.rest()
        self.workbench.outputs.shown.disconnect(news.append)
        self.screen.drawn.disconnect(on_drawn)
        session, layer = self.workbench.session, self.workbench.outputs.layers()["filtered"]
        is_exact = np.array_equal(layer.data, session.settings.apply(session.built.tree))
        if self.screen.shrink != 1 or layer.is_draft or not is_exact:
            raise SystemExit("the picture at rest is not the whole result")
        sharp = max(self.screen.drawn_at - stopped, 0)
        return [(len(times) - 1) / (times[-1] - times[0]), np.median(widths), sharp]

    def move_threshold(self, elapsed: float) -> None:
        """To and fro between half and twice the suggested λ."""
        self.panel.threshold.value = self.threshold * 2 ** np.sin(2 * elapsed)

    def move_camera(self, _: float) -> None:
        self.screen.note_motion()  # as a drag on the canvas does
        self.turn(0.3, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="volumes; by default the phantom")
    parser.add_argument("--seconds", type=float, default=3, help="count frames for this long")
    arguments = parser.parse_args()
    bench, wholes, moves = Bench(), [], []
    for file in arguments.files or [None]:
        name = Path(file).name if file else "phantom"
        bench.open(file)
        for kind, threshold in ("suggested", bench.threshold), ("unfiltered", 0):
            bench.panel.threshold.value = threshold
            times = bench.whole_seconds()
            theirs = times.pop(NAPARI)
            wholes.append(
                [name, kind, f"{theirs:.2f}", *(f"{theirs / each:.1f}×" for each in times.values())]
            )
        for mode in MAXIMUM, LIT, ANATOMY:
            bench.choose(mode)
            row = [name, mode]
            for move in bench.move_threshold, bench.move_camera:
                bench.panel.threshold.value = bench.threshold
                bench.rest()
                rate, width, sharp = bench.moving(move, move == bench.move_threshold, arguments.seconds)
                row += [f"{rate:.0f}", f"{width:g}", f"{sharp:.2f}"]
            moves.append(row)
    bench.viewer.close()
    print_table(["volume", "result", f"{NAPARI}, s", MAXIMUM, LIT, ANATOMY], wholes)
    figures = "1/s", "pixel", "sharp, s"
    print_table(
        ["volume", "view", *(f"{what}: {each}" for what in ("λ", "camera") for each in figures)], moves
    )


if __name__ == "__main__":
    main()
