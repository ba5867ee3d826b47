import shlex
import threading
import warnings

import numpy as np
import pytest
import tifffile
from files.makers import assert_as_in_itk, dicom_series, oblique, read_with_itk, voxels
from files.test_real_files import FACTS, series_of
from gui.panel_tools import drop, settle, use, wait_until
from napari.settings import get_settings
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QFileDialog, QWidget
from skimage.morphology import area_opening

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.widgets.base import geometry
from napari_maxtree.widgets.base.viewer_parts import camera
from napari_maxtree.widgets.opening import opener as opener_module
from napari_maxtree.widgets.opening.correction import CorrectionDialog
from napari_maxtree.widgets.opening.dialogs import RawDialog, SeriesDialog
from napari_maxtree.widgets.opening.layers import layer_command, layer_origin
from napari_maxtree.widgets.opening.opener import Opener

DATA = voxels((5, 12, 14), "uint8")


@pytest.fixture
def opener(viewer):
    home = QWidget(viewer.window._qt_window)
    yield Opener(viewer, home)
    home.deleteLater()


@pytest.fixture
def messages():
    shown = []

    def note(notification):
        shown.append(notification.message)

    notification_manager.notification_ready.connect(note)
    yield shown
    notification_manager.notification_ready.disconnect(note)


def finish(opener):
    wait_until(lambda: not opener.worker.busy)


def question(viewer, kind):
    def shown():
        return [each for each in viewer.window._qt_window.findChildren(kind) if each.isVisible()]

    wait_until(shown)
    return shown()[0]


@pytest.mark.parametrize("whole", [True, False], ids=["folder", "files"])
def test_a_drop_of_dicom_ends_in_a_filtered_layer(viewer, panel, tmp_path, whole):
    dicom_series(folder := tmp_path / "CT scan", DATA, name="IM{}")
    (folder / "readme.txt").write_text("not a slice")
    before = get_settings().model_dump()
    panel.workbench.opener.take_drops()
    use(panel, "area", 6)
    drop(viewer, *([folder] if whole else folder.iterdir()))
    wait_until(lambda: "CT scan filtered" in viewer.layers)
    np.testing.assert_array_equal(settle(panel), area_opening(DATA, 6), strict=True)
    assert [layer.name for layer in viewer.layers] == ["CT scan", "CT scan filtered"]
    assert get_settings().model_dump() == before


@pytest.mark.parametrize("seed", [0, 1])
def test_the_panel_saves_the_very_voxels_of_its_command_line(viewer, panel, tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    mt.write("my scan.mha", oblique(voxels((9, 12, 14)) // 9999, seed))  # with many equal peaks
    settings = FilterSettings(criteria=(Criterion(threshold=0.3),), peaks=9)
    panel.workbench.session.load(settings)
    panel.workbench.opener.open(["my scan.mha"])
    wait_until(lambda: "my scan filtered" in viewer.layers)
    settle(panel)
    viewer.layers["my scan filtered"].save("by napari.nii.gz")
    command = layer_command(viewer.layers["my scan"], Recipe(settings=settings))
    assert main(shlex.split(command)[1:]) == 0
    assert_as_in_itk(mt.read("my scan_filtered.mha"), read_with_itk(tmp_path / "by napari.nii.gz"))
    viewer.layers["my scan"].scale = (2, 2, 2)
    assert "--spacing 2,2,2" in layer_command(viewer.layers["my scan"], Recipe())


def test_a_patient_is_seen_from_the_feet_and_not_mirrored(viewer, opener, tmp_path):
    """The patient's left is on the right, the front at the top, and the feet are nearest."""
    data = np.zeros((8, 8, 8), np.uint8)  # stored from the feet, the back and the left, as NIfTI mostly is
    data[1:3, 5:7, 1:3], data[5:7, 5:7, 1:3] = 255, 100
    mt.write(tmp_path / "a.nii", mt.Volume(data, None, "mm", np.diag([1, -1, -1, 1])))
    opener.open([tmp_path / "a.nii"])
    finish(opener)
    layer = viewer.layers[0]
    viewer.dims.ndisplay = 3
    wait_until(lambda: layer.loaded)
    viewer.reset_view()
    picture = viewer.screenshot(flash=False)[..., 0]
    row, column = np.argwhere(picture > 200).mean(axis=0) / picture.shape
    assert row < 0.45 and column > 0.55
    feet, head = (np.array(layer.data_to_world([at, 0, 0])) for at in (0, 7))
    node = viewer.window._qt_viewer.layer_to_visual[layer].node
    depths = [node.get_transform("visual", "render").map([0, 0, at])[2] for at in (0, 7)]
    assert depths[0] < depths[1] and feet[0] < head[0]
    camera(viewer).orientation = ("towards", "down", "right")


def test_bad_files_and_doubts_are_notified_and_the_rest_opens(viewer, opener, messages, tmp_path):
    (tmp_path / "bad.nii").write_text("nonsense")
    dicom_series(tmp_path / "ct", DATA, [0, 2, 4, 8, 10])
    mt.write(tmp_path / "pair.mhd", DATA)
    opener.open(sorted(tmp_path.iterdir()))
    finish(opener)
    assert [layer.name for layer in viewer.layers] == ["ct", "pair"]
    assert "bad.nii: it has no whole NIfTI" in messages[0] and "1 slice is missing" in messages[1]


def test_reading_leaves_the_gui_free_and_can_be_cancelled(viewer, opener, tmp_path, monkeypatch):
    started, release, read = threading.Event(), threading.Event(), opener_module.read_layers

    def slow(source):
        started.set()
        release.wait(120)
        return read(source)

    monkeypatch.setattr(opener_module, "read_layers", slow)
    for name in "abc":
        np.save(tmp_path / name, DATA)
    opener.open([tmp_path / "a.npy", tmp_path / "b.npy"])
    wait_until(started.is_set)
    opener.worker.cancel()
    opener.open([tmp_path / "c.npy"])
    release.set()
    finish(opener)
    assert [layer.name for layer in viewer.layers] == ["c"]


@pytest.mark.parametrize("route", ["ours", "napari's"])
def test_the_user_chooses_a_series(viewer, opener, tmp_path, route):
    dicom_series(tmp_path, DATA, name="a{}", SeriesDescription="<b>early")
    dicom_series(tmp_path, ~DATA, name="b{}", SeriesInstanceUID="1.2.4")
    if route == "ours":
        opener.open([tmp_path])
    else:
        with pytest.raises(ValueError, match="holds 2 series"):  # a script gets no dialog
            viewer.open(tmp_path, plugin="napari-maxtree")
        loop = QEventLoop()
        QTimer.singleShot(0, lambda: (loop.quit(), viewer.open(tmp_path, plugin="napari-maxtree")))
        loop.exec()
    dialog = question(viewer, SeriesDialog)
    assert dialog.series.item(0).text().startswith("1: CT <b>early, axial, 5 × 12 × 14")
    dialog.series.setCurrentRow(1)
    dialog.accept()
    wait_until(lambda: viewer.layers)
    np.testing.assert_array_equal(viewer.layers[0].data, ~DATA)
    assert "--series 2" in layer_command(viewer.layers[0], Recipe())


def test_the_user_describes_a_raw_file(viewer, opener, tmp_path):
    DATA.astype(">u2").tofile(tmp_path / "a.raw")
    opener.open([tmp_path / "a.raw"])
    dialog = question(viewer, RawDialog)
    for box, value in zip((*dialog.sizes, dialog.steps[2]), (14, 12, 5, 3), strict=True):
        box.setValue(value)
    assert dialog.verdict.text() == "That is 840 bytes; the file holds 1,680."
    dialog.dtype.setCurrentText("uint16")
    dialog.big_endian.click()
    dialog.confirm.click()
    wait_until(lambda: viewer.layers)
    np.testing.assert_array_equal(viewer.layers[0].data, DATA)
    assert "--shape 5,12,14 --dtype '>u2' --spacing 3,1,1" in layer_command(viewer.layers[0], Recipe())


def test_the_dialog_opens_a_file_that_is_saved_in_its_place(viewer, opener, tmp_path, monkeypatch):
    mt.write(tmp_path / "a.nrrd", volume := oblique(DATA))
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(tmp_path / "a.nrrd")], ""))
    opener.ask_open()
    finish(opener)
    viewer.layers[0].save(str(tmp_path / "b.mha"), plugin="napari-maxtree")
    assert_as_in_itk(volume, read_with_itk(tmp_path / "b.mha"))


def test_the_user_corrects_the_axes_and_then_the_spacing(viewer, opener, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", DATA, imagej=True, metadata={"axes": "TYX"})
    opener.open([path])
    finish(opener)
    opener.ask_correct(viewer.layers[0])
    dialog = question(viewer, CorrectionDialog)
    dialog.meanings[0].setCurrentText("Rows (y)")
    assert not dialog.confirm.isEnabled()
    dialog.meanings[0].setCurrentText("Slices (z)")
    dialog.steps[0].setValue(3)
    dialog.units.setCurrentText("µm")
    dialog.confirm.click()
    finish(opener)
    (layer,) = viewer.layers
    np.testing.assert_array_equal(geometry.shown_data(layer), DATA)
    assert (layer.name, geometry.layer_spacing(layer), geometry.layer_units(layer)) == ("a", (3, 1, 1), "µm")
    opener.ask_correct(layer)
    dialog = question(viewer, CorrectionDialog)
    dialog.steps[2].setValue(0.25)
    dialog.units.setCurrentText("nm")
    dialog.confirm.click()
    assert list(viewer.layers) == [layer]
    assert layer_origin(layer)[:2] == ((path,), {"axes": "ZYX", "spacing": (3, 1, 0.25), "units": "nm"})


def test_correcting_a_turned_scan_keeps_its_directions_and_exact_steps(viewer, opener, tmp_path):
    volume = mt.Volume(DATA, None, "mm", [[0, -1 / 3, 0, 5], [0, 0, 2, 6], [-3, 0, 0, 7], [0, 0, 0, 1]])
    mt.write(tmp_path / "a.npy", volume)
    opener.open([tmp_path / "a.npy"])
    finish(opener)
    opener.ask_correct(layer := viewer.layers[0])
    dialog = question(viewer, CorrectionDialog)
    assert [box.value() for box in dialog.steps] == [3, 0.333333, 2]
    dialog.steps[0].setValue(6)
    dialog.confirm.click()
    assert geometry.layer_order(layer) == (1, 2, 0)
    np.testing.assert_allclose(
        geometry.volume_maker(layer)(layer.data).affine, volume.affine * [2, 1, 1, 1], 1e-12
    )


def test_another_readers_layer_has_only_its_spacing_corrected(viewer, opener):
    opener.ask_correct(layer := viewer.add_image(np.stack([DATA] * 2), scale=(1, 2, 1, 1)))
    dialog = question(viewer, CorrectionDialog)
    dialog.steps[1].setValue(0.5)
    assert not dialog.meanings[0].isEnabled()
    dialog.confirm.click()
    assert (list(layer.scale), layer_origin(layer)) == ([1, 2, 0.5, 1], None)


def test_a_dicom_layer_has_its_series_name_and_modality(viewer, opener, tmp_path):
    dicom_series(tmp_path, DATA, SeriesDescription="Aorta  1.0")
    opener.open([tmp_path])
    finish(opener)
    (layer,) = viewer.layers
    assert (layer.name, geometry.layer_modality(layer), geometry.layer_anatomical(layer)) == (
        "CT Aorta 1.0",
        "CT",
        True,
    )


def test_a_workspace_is_handed_on(opener, tmp_path):
    asked = []
    opener.workspace_asked.connect(asked.append)
    opener.open([tmp_path / "a.maxtree"])
    assert (asked, opener.worker.busy) == ([tmp_path / "a.maxtree"], False)


def test_a_drop_opens_real_files(viewer, opener, shared_data, request):
    opener.take_drops()
    few = "czi/two_scenes.czi", "tiff/companion", "dicom/stack.zip", "nifti/PIL.nii.gz", "nrrd/nrrd.raw.gz"
    for name in FACTS if request.config.getoption("--thorough") else few:
        shape, dtype, spacing = FACTS[name]
        drop(viewer, path := shared_data / "formats" / name)
        if series := series_of(name):
            dialog = question(viewer, SeriesDialog)
            dialog.series.setCurrentRow(series - 1)
            dialog.accept()
        finish(opener)
        (layer,) = viewer.layers
        assert (sorted(layer.data.shape), layer.dtype) == (sorted(shape), dtype), name
        assert sorted(geometry.layer_spacing(layer)) == pytest.approx(sorted(spacing), rel=1e-3), name
        with warnings.catch_warnings(action="ignore"):
            expected = mt.read(path, series=series).data
        np.testing.assert_array_equal(geometry.volume_maker(layer)(layer.data).data, expected, name)
        viewer.layers.clear()
