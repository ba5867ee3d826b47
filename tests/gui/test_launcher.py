"""The launcher, in processes of its own."""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from qtpy import API_NAME
from scipy import ndimage

import napari_maxtree as mt

# Runs the real command. Once the panel is idle it reports, starts a long build, and closes the window.
DRIVER = """
import sys, napari, numpy as np
from qtpy.QtCore import QTimer
from napari_maxtree.__main__ import main
from napari_maxtree.widgets.base.viewer_parts import camera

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
            panel.workbench.opener.open([path])
        while panel.workbench.busy:
            yield
        report(viewer)
    print(*(layer.name for layer in viewer.layers), sep=",")
    viewer.dims.ndisplay = 2
    viewer.add_image(np.random.default_rng(0).integers(0, 255, (200, 200, 200), np.uint8), units="mm")
    assert panel.workbench.busy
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


@pytest.mark.skipif(sys.platform == "win32", reason="it has no signals")
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("import os, signal; os.kill(os.getpid(), signal.SIGSEGV)", "crashed with SIGSEGV"),
        ("raise ImportError('libGL.so.1: cannot open shared object file')", "libGL.so.1"),
    ],
)
def test_a_broken_binding_is_named_with_its_version(tmp_path, fault, cause):
    (tmp_path / "qtpy").mkdir()
    (tmp_path / "qtpy" / "__init__.py").write_text(f"API_NAME = {API_NAME!r}")
    (tmp_path / "qtpy" / "QtWidgets.py").write_text(fault)
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    done = python("-m", "napari_maxtree", PYTHONPATH=path, DISPLAY=os.environ.get("DISPLAY", ":0"))
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert f"Qt cannot start with {API_NAME} {version(API_NAME)}" in line
    assert cause in line
    assert "QT_API=" in line


# Loaded by the installed command's own Python, which is otherwise untouched: it photographs the canvas.
PHOTOGRAPHER = """
import os, sys
if sys.orig_argv[1].endswith("napari-maxtree"):
    import napari, numpy as np

    def run(real_run=napari.run):
        from qtpy.QtCore import QTimer

        def look():
            viewer = napari.current_viewer()
            (panel,) = viewer.window.dock_widgets.values()
            if "scan filtered" in viewer.layers and not panel.workbench.busy:
                np.save(os.environ["PHOTO"], viewer.screenshot(flash=False))
                viewer.window._qt_window.close()

        timer = QTimer()
        timer.timeout.connect(look)
        timer.start(100)
        real_run()

    napari.run = run
"""


def test_the_installed_command_draws_a_files_result(tmp_path):
    image = np.zeros((16, 64, 64), np.uint8)
    image[7:9, 10:12, 4:60] = image[2:14, 40:52, 26:38] = 200  # a rod, and a cube that the filter removes
    mt.write(tmp_path / "scan.nii.gz", mt.Volume(image, units="mm"))
    (tmp_path / "sitecustomize.py").write_text(PHOTOGRAPHER)
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [Path(sys.executable).with_name("napari-maxtree"), tmp_path / "scan.nii.gz"],
        env=os.environ | {"PYTHONPATH": path, "PHOTO": str(tmp_path / "photo.npy")},
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert done.returncode == 0, done.stderr
    pieces, _ = ndimage.label(np.load(tmp_path / "photo.npy")[..., :3].min(axis=2) > 100)
    sizes = np.bincount(pieces.ravel())
    (rod,) = [box for box, size in zip(ndimage.find_objects(pieces), sizes[1:], strict=True) if size > 500]
    height, width = (side.stop - side.start for side in rod)
    assert width > 10 * height


def test_no_qt_binding_gets_one_line():
    hide = "import sys; sys.modules.update(dict.fromkeys(['PyQt5', 'PyQt6', 'PySide2', 'PySide6']))"
    done = python("-c", f"{hide}; from napari_maxtree.__main__ import main; sys.exit(main([]))")
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "napari-maxtree[pyqt5]" in line
