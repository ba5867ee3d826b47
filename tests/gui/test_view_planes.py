"""The three linked planes, read from their pixels."""

import numpy as np
import pytest
from gui.panel_tools import canvas, click, drag, pixel_of, settle, turn_to, wait_until
from gui.view_tools import open_scan, pixels_of, spots
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

import napari_maxtree as mt
from napari_maxtree.scene.slices import OUTLINE
from napari_maxtree.widgets.view.contrast import slice_window

pytestmark = pytest.mark.drawn


def press_key(panel):
    QTest.keyClick(canvas(panel.workbench.context.viewer), Qt.Key.Key_Q)
    return rested(panel)


def rested(panel):
    for _ in range(2):
        settle(panel)
        QTest.qWait(1)
    return panel.workbench.pages.widgets["View"].three_planes.views


@pytest.fixture(params=["as stored", "flipped and transposed"])
def patient(request, viewer, panel, tmp_path):
    image, affine = np.full((30, 40, 40), 40, np.int16), np.diag([2.0, 1, 1, 1])
    image[22:27, 5:12, 29:36] = 200
    image[:, :2] = -1000
    if request.param != "as stored":
        image, affine = image[::-1].transpose(2, 0, 1), (affine * (-1, 1, 1, 1))[:, [2, 0, 1, 3]]
    volume = mt.Volume(image, units="mm", affine=affine, anatomical=True, modality="CT")
    result = open_scan(panel, tmp_path / "a.nii", volume)
    panel.workbench.session.edit_mask(level=120)
    return result


def test_a_row_takes_the_planes_to_a_structure_in_radiological_layout(viewer, panel, patient):
    views = press_key(panel)
    assert all(view.isVisible() for view in views)
    assert viewer.dims.ndisplay == 3
    page = turn_to(panel, "Objects")
    click(page.find)
    settle(panel)
    page.output.tab.view.selectRow(0)
    for view, letters, (right, down) in zip(
        rested(panel), ("RLAP", "RLSI", "APSI"), ((12.5, -11.5), (12.5, -19), (-11.5, -19)), strict=True
    ):
        plane, pixels = view.plane(), pixels_of(view.grab().toImage())
        outline = spots(255 * (pixels == OUTLINE).all(-1))
        rows, columns = np.nonzero((pixels == OUTLINE).all(-1))
        centre = np.array([columns.min() + columns.max() + 1, rows.min() + rows.max() + 1]) / 2
        assert len(outline)
        assert "".join(plane.turn.letters) == letters
        assert (centre - np.divide(plane.size, 2)) * plane.pixel == pytest.approx((right, down), abs=0.6)
        assert plane.pixel_of(view.content.focus) == pytest.approx(centre, abs=2)
        assert np.ptp(columns) * plane.pixel == pytest.approx(7, abs=0.7)
    size = canvas(viewer).size()
    assert not any(view.isVisible() for view in press_key(panel))
    assert canvas(viewer).width() > 1.5 * size.width()


@pytest.mark.pyqt6
def test_the_mouse_moves_the_crosshair_and_sets_the_window(viewer, panel, patient):
    axial, coronal, _ = press_key(panel)
    scan, session = viewer.layers[0], panel.workbench.session
    assert slice_window(scan) == (-160, 240)
    drag(axial, axial.plane().pixel_of((0, 30, 10)))
    assert session.focus[1:] == (30, 10) == coronal.content.focus[1:]
    before, place = session.focus[0], QPointF(9, 9)
    keys, phase = Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    QApplication.sendEvent(
        axial,
        QWheelEvent(place, place, QPoint(), QPoint(0, 240), Qt.MouseButton.NoButton, keys, phase, False),
    )
    assert session.focus == (before + 2, 30, 10)

    x, y = axial.plane().pixel_of((0, 20, 20)).astype(int)
    assert pixels_of(axial.grab().toImage())[y, x].tolist() == [128] * 3
    limits = list(scan.contrast_limits)
    axial.windowed.emit(150, -75)
    wait_until(lambda: axial.content.window == (-460, 340))
    assert pixels_of(axial.grab().toImage())[y, x].tolist() == [159] * 3
    assert scan.contrast_limits == limits  # those of the 3-D view

    voxel = np.argwhere(patient.data == 200).mean(axis=0)
    drag(canvas(viewer), pixel_of(viewer, patient, voxel))
    rested(panel)
    assert patient.data[axial.content.focus] == 200


def test_the_planes_leave_with_the_volume_and_return_with_the_next(viewer, panel):
    viewer.add_image(np.ones((4, 9, 9), np.uint8), rgb=False)
    views = press_key(panel)
    assert views[0].content.image.shape == (4, 9, 9)
    viewer.layers.clear()
    viewer.add_image(np.eye(9))
    assert not any(view.isVisible() for view in rested(panel))
    viewer.layers.clear()
    viewer.add_image(np.full((5, 6, 7), np.nan, np.float32), contrast_limits=(0, 1), rgb=False)
    assert rested(panel)[0].content.image.shape == (5, 6, 7)
    assert pixels_of(views[0].grab().toImage())[100, 30].max() == 0
