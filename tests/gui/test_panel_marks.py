"""Keep and Remove marks, placed with the mouse."""

import numpy as np
import pytest
from gui.panel_tools import (
    LEFT,
    NO_BUTTON,
    assert_shows,
    canvas,
    click,
    computed,
    drag,
    pixel_of,
    settle,
    turn_to,
    type_into,
    use,
)
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_maxtree.widgets.base.viewer_parts import camera

VESSEL, NECK, BONE, STONE = (
    np.s_[4:7, 6:9, 2:38],
    np.s_[5, 9, 20],
    np.s_[3:8, 10:20, 14:26],
    np.s_[3:8, 28:33, 6:11],
)
IN_VESSEL, IN_BONE, IN_STONE = (5, 7, 6), (5, 15, 20), (5, 30, 8)


def touching():
    image = np.full((11, 40, 40), 10, np.uint8)
    image[VESSEL], image[NECK], image[BONE], image[STONE], image[0, 0, 0] = 150, 140, 200, 170, 0
    return image


def only(*parts):
    image = np.zeros_like(touching())
    for part in parts:
        image[part] = touching()[part]
    return image


def but(*parts):
    return touching() - only(*parts)


@pytest.fixture
def page(viewer, panel):
    layer = viewer.add_image(touching(), name="a", scale=(2, 1, 1), translate=(3, 4, 5), units="mm")
    use(panel, "area", 1)
    settle(panel)
    viewer.dims.set_point(0, layer.data_to_world(IN_VESSEL)[0])
    return turn_to(panel, "Marks")


def pixels(panel, *voxels):
    viewer = panel.workbench.context.viewer
    result, times = panel.workbench.outputs.layers()["filtered"], (0,) * (viewer.dims.ndim - 3)
    return [pixel_of(viewer, result, times + voxel) for voxel in voxels]


def mark(panel, tool, *voxels):
    click(tool)
    drag(canvas(panel.workbench.context.viewer), *pixels(panel, *voxels))
    shown = settle(panel)
    np.testing.assert_array_equal(shown, computed(panel.workbench.context.snapshot(), "result"), strict=True)
    return shown


def drag_holding(viewer, key, *points):
    kinds = QEvent.Type
    steps = [(kinds.MouseButtonPress, points[0], LEFT, LEFT)]
    steps += [(kinds.MouseMove, point, NO_BUTTON, LEFT) for point in points[1:]]
    for kind, point, *buttons in [*steps, (kinds.MouseButtonRelease, points[-1], LEFT, NO_BUTTON)]:
        QApplication.sendEvent(canvas(viewer), QMouseEvent(kind, QPointF(*point), *buttons, key))
        QTest.qWait(15)


def rows(page):
    return [page.marks.rows.item(row).text() for row in range(page.marks.rows.count())]


@pytest.mark.pyqt6
def test_clicks_part_what_touches_and_say_why(viewer, panel, page):
    np.testing.assert_array_equal(mark(panel, page.remove, IN_BONE), but(VESSEL, NECK, BONE))
    assert "takes all that it touches above the sharing limit: 88%" in page.marks.note.text()
    assert viewer.layers["a removed"].data[IN_VESSEL] == 150
    np.testing.assert_array_equal(mark(panel, page.keep, IN_VESSEL), only(VESSEL))
    assert "a removed" not in viewer.layers
    assert rows(page) == ["Remove 1  at 5, 15, 20", "Keep 2  at 5, 7, 6"]
    QApplication.processEvents()
    np.testing.assert_array_equal(viewer.layers["a marks"].data, [IN_BONE, IN_VESSEL])
    np.testing.assert_allclose(viewer.layers["a marks"].data_to_world(IN_BONE), (13, 19, 25))

    panel.threshold.value = 2
    assert_shows(panel, only(VESSEL))
    panel.threshold.value = 1
    click(page.marks.unmarked_stays)
    assert_shows(panel, but(NECK, BONE))
    panel.workbench.session.undo()

    QTest.mouseClick(
        canvas(viewer), Qt.MouseButton.RightButton, pos=QPoint(*map(round, *pixels(panel, (5, 18, 24))))
    )
    settle(panel)
    assert (panel.workbench.footer.message.text(), page.marks.rows.currentRow()) == (
        "Remove 1 owns this place.",
        0,
    )
    np.testing.assert_array_equal(viewer.layers["a picked"].data, only(NECK, BONE) > 0)
    QTest.keyClick(page.marks.rows, Qt.Key.Key_Delete)
    assert_shows(panel, only(VESSEL, NECK, BONE))
    click(panel.workbench.footer.undo)
    assert_shows(panel, only(VESSEL))

    click(page.marks.extract)
    settle(panel)
    np.testing.assert_array_equal(viewer.layers["a kept"].data, only(VESSEL) > 0)
    click(page.marks.as_region)
    settle(panel)
    np.testing.assert_array_equal(computed(panel.workbench.context.snapshot(), "inside"), only(VESSEL) > 0)
    QApplication.processEvents()
    assert (rows(page), "a marks" in viewer.layers) == ([], False)


def test_a_mark_below_the_sharing_limit_is_flagged_and_the_rest_act(viewer, panel, page):
    mark(panel, page.keep, IN_VESSEL)
    mark(panel, page.keep, IN_STONE)
    type_into(page.marks.sharing_limit.box, "160")
    assert_shows(panel, only(STONE))
    assert rows(page)[0] == "Keep 1: below the sharing limit"
    assert "reaches 150 there and the limit is 160" in page.marks.rows.item(0).toolTip()
    slider = page.marks.sharing_limit.slider
    drag(slider, (1, slider.height() / 2))
    assert_shows(panel, touching())
    click(page.marks.sharing_limit.auto)
    assert_shows(panel, only(VESSEL, NECK, BONE, STONE))
    click(page.marks.clear)
    assert_shows(panel, touching())


@pytest.mark.drawn
def test_strokes_in_a_slice_and_in_3d_where_a_drag_still_turns(viewer, panel, page):
    centre = camera(viewer).center
    mark(panel, page.keep, (5, 7, 4), (5, 7, 10), (5, 7, 30))
    assert panel.workbench.session.recipe.separation.marks[0].voxels == tuple((5, 7, x) for x in range(4, 31))
    assert camera(viewer).center == centre
    drag_holding(
        viewer, Qt.KeyboardModifier.ShiftModifier, *pixels(panel, (5, 20, 20), (5, 20, 25), (5, 20, 30))
    )
    np.testing.assert_allclose(np.subtract(camera(viewer).center, centre)[1:], (0, -10), atol=0.3)

    viewer.dims.ndisplay = 3
    click(page.remove)
    settle(panel)
    angles = camera(viewer).angles
    drag_holding(
        viewer, Qt.KeyboardModifier.ControlModifier, *pixels(panel, (5, 15, 8), (5, 15, 20), (5, 15, 32))
    )
    assert_shows(panel, only(VESSEL))
    assert (
        touching()[tuple(np.transpose(panel.workbench.session.recipe.separation.marks[1].voxels))] == 200
    ).all()
    np.testing.assert_allclose(camera(viewer).angles, angles, atol=1e-3)
    mark(panel, page.remove, IN_VESSEL, (5, 10, 10), IN_BONE)
    canvas(viewer).grabFramebuffer()  # napari reads its camera back as it draws
    assert not np.allclose(camera(viewer).angles, angles, atol=1)
    mark(panel, page.keep, IN_STONE)
    assert panel.workbench.footer.message.text().startswith("There is nothing to mark there")
    click(page.marks.show_gone)
    np.testing.assert_array_equal(mark(panel, page.keep, IN_STONE), only(VESSEL, STONE))


def test_keep_brings_back_what_the_filter_rejects_and_quick_clicks_all_count(viewer, panel, page):
    use(panel, "area", 200)
    plain = settle(panel).copy()
    assert plain[IN_STONE] == 10
    plain[STONE] = 170
    np.testing.assert_array_equal(mark(panel, page.keep, IN_STONE), plain)
    assert rows(page) == ["Keep 1  outline at 5, 30, 8"]
    for pixel in pixels(panel, IN_VESSEL, (5, 7, 15), (5, 7, 30)):
        drag(canvas(viewer), pixel)
    settle(panel)
    np.testing.assert_array_equal(mark(panel, page.remove, IN_BONE), only(VESSEL, STONE))
    assert len(rows(page)) == 5


def test_marks_belong_to_their_scan_and_time_point_and_may_be_dark(viewer, panel, page):
    mark(panel, page.keep, IN_STONE)
    movie = viewer.add_image(np.stack([255 - touching()] * 2), name="b", units="mm")
    panel.workbench.session.edit_tree(dark=True)
    use(panel, "area", 1)
    viewer.dims.set_point((0, 1), (0, 5))
    settle(panel)
    assert rows(page) == []
    mark(panel, page.keep, IN_VESSEL)
    np.testing.assert_array_equal(mark(panel, page.remove, IN_BONE), 255 - only(VESSEL))
    assert page.marks.sharing_limit.label.text() == "Sharing limit"
    viewer.dims.set_point(0, 1)
    assert_shows(panel, movie.data[1])
    viewer.dims.set_point(0, 0)
    assert_shows(panel, 255 - only(VESSEL))
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    settle(panel)
    QApplication.processEvents()
    assert len(viewer.layers) == 0
