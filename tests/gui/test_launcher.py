"""The launcher, in processes of its own."""

import os
import subprocess
import sys

import numpy as np
import pytest

import napari_maxtree as mt

# Runs the real command. Once the panel is idle it reports, starts a long build, and closes the window.
DRIVER = """
import sys, napari, numpy as np
from qtpy.QtCore import QTimer
from napari_maxtree.__main__ import main
from napari_maxtree.widgets.view.compat import camera

def report(viewer):
    shown = [f"{each.name}:{each.rendering}:{each.data.any()}" for each in viewer.layers if each.visible]
    print(viewer.dims.ndisplay, *shown)

def steps():
    viewer = napari.current_viewer()
    (panel,) = viewer.window.dock_widgets.values()
    canvas = viewer.window._qt_viewer.canvas.native
    assert 128 * camera(viewer).zoom > 0.7 * min(canvas.width(), canvas.height()) > 150
    for path in [None, sys.argv[1]]:
        if path:
            panel.opener.open([path])
        while panel.busy:
            yield
        report(viewer)
    print(*(layer.name for layer in viewer.layers), sep=",")
    viewer.dims.ndisplay = 2
    viewer.add_image(np.random.default_rng(0).integers(0, 255, (200, 200, 200), np.uint8), units="mm")
    assert panel.busy
    viewer.window._qt_window.close()

def run(real_run=napari.run):
    timer, script = QTimer(), steps()
    timer.timeout.connect(lambda: next(script, None))
    timer.start(20)
    real_run()

napari.run = run
sys.exit(main([]))
"""


def python(*arguments, **environment):
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM") if environment else ()
    inherited = {name: value for name, value in os.environ.items() if name not in names}
    return subprocess.run(
        [sys.executable, *arguments], env=inherited | environment, capture_output=True, text=True, timeout=280
    )


def test_the_phantom_gives_way_to_a_scan_and_closing_in_mid_build_is_clean(tmp_path):
    image = np.zeros((8, 20, 60), np.uint8)
    image[4, 10, 5:55] = 200
    mt.write(tmp_path / "scan.nii", mt.Volume(image, units="mm"))
    done = python("-c", DRIVER, tmp_path / "scan.nii")
    assert done.stdout.splitlines() == [
        "3 vessel phantom filtered:mip:True",
        "3 scan filtered:mip:True",
        "scan,scan filtered",
    ], done.stderr
    assert done.returncode == 0
    assert "Traceback" not in done.stderr
    assert "Warning" not in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize("environment", [{"DISPLAY": ""}, {"QT_QPA_PLATFORM": "no such platform"}])
def test_no_display_gets_one_line(environment):
    done = python("-m", "napari_maxtree", **environment)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "display" in line
    assert "napari-maxtree filter" in line


def test_no_qt_binding_gets_one_line():
    hide = "import sys; sys.modules.update(dict.fromkeys(['PyQt5', 'PyQt6', 'PySide2', 'PySide6']))"
    done = python("-c", f"{hide}; from napari_maxtree.__main__ import main; sys.exit(main([]))")
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "napari-maxtree[pyqt5]" in line
