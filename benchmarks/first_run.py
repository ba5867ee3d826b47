"""``python -m benchmarks.first_run FILE``: the launcher on a computer that has compiled nothing yet.

It needs a display. The times are from this process's start.
"""

import os
import sys
import tempfile
import time

import psutil

from benchmarks.timing import print_table


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ |= {"NUMBA_CACHE_DIR": folder, "NAPARI_CONFIG": ""}
        print_table(
            ["the scan is drawn, s", "its result, s"], [[f"{each:.0f}" for each in launch(sys.argv[1])]]
        )


def launch(file: str) -> list[float]:
    from napari_maxtree.widgets.launcher import launched

    with launched([file]) as (viewer, panel):
        from qtpy.QtWidgets import QApplication

        from napari_maxtree.widgets.base.viewer_parts import viewer_singleton
        from napari_maxtree.widgets.view.screen import Screen

        screen, times = viewer_singleton(viewer, Screen), []
        for is_there in (lambda: viewer.layers), panel.workbench.outputs.layers:
            frames = screen.frames
            while not is_there() or screen.frames == frames:
                frames = frames if is_there() else screen.frames
                time.sleep(0.02)
                QApplication.processEvents()
            times.append(time.time() - psutil.Process().create_time())
        viewer.close()
    return times


if __name__ == "__main__":
    main()
