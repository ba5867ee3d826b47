"""Clicking a structure, and what can then be done with it."""

import numpy as np
import pytest
from gui.panel_tools import (
    CORE,
    CUBE,
    ROD,
    assert_shows,
    canvas,
    click,
    drag,
    pixel_of,
    scene,
    settle,
    turn_to,
    use,
)
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_maxtree.tree.catalog import RULES
from napari_maxtree.widgets.base.viewer_parts import camera

IN_ROD, IN_CUBE, IN_CORE = (10, 6, 20), (10, 26, 14), (10, 24, 12)


@pytest.fixture
def source(viewer, panel):
    flipped = np.diag([1, -1, 1, 1])
    layer = viewer.add_image(
        scene(), name="a", scale=(2, 1, 1), translate=(3, 4, 5), affine=flipped, units="mm"
    )
    settle(panel)
    viewer.dims.set_point(0, layer.data_to_world(IN_ROD)[0])
    return layer


def point_at(viewer, panel, voxel):
    drag(canvas(viewer), pixel_of(viewer, viewer.layers["a filtered"], voxel))
    settle(panel)


def assert_is(layer, part):
    expected = np.zeros((20, 40, 40), np.uint8)
    expected[part] = 1
    np.testing.assert_array_equal(layer.data, expected)


def test_a_click_in_a_slice_lights_up_measures_steps_and_extracts(viewer, panel, source):
    page = panel.workbench.pages.widgets["Marks"].inspector
    point_at(viewer, panel, IN_CORE)
    assert_is(viewer.layers["a picked"], CUBE)
    assert page.isVisible()
    assert (page.values["area"].text(), page.values["volume"].text()) == ("512 voxels", "1,024 mm³")
    assert page.level.text() == "The filter removes this. Outlined at grey ≥ 90 before filtering."
    for step, part in (page.inner, CORE), (page.enclosing, CUBE), (page.enclosing, source.data >= 10):
        click(step)
        settle(panel)
        assert_is(viewer.layers["a picked"], part)

    point_at(viewer, panel, IN_ROD)
    assert page.level.text() == "Outlined at grey ≥ 90 in the result (≥ 100 before filtering)."
    click(page.extract)
    settle(panel)
    labels = viewer.layers["a structure"]
    assert_is(labels, ROD)
    np.testing.assert_allclose(labels.data_to_world(IN_ROD), source.data_to_world(IN_ROD))
    assert "a picked" not in viewer.layers


def test_a_click_in_3d_takes_the_brightest_voxel_along_the_ray(viewer, panel, source):
    panel.threshold.value = 0.1
    viewer.dims.ndisplay = 3
    camera(viewer).angles = (20, 30, 40)
    settle(panel)
    point_at(viewer, panel, (9.5, 23.5, 11.5))
    assert source.data[panel.workbench.session.pick.voxel] == 110
    assert_is(viewer.layers["a picked"], CUBE)
    point_at(viewer, panel, (9.5, 6.5, 30))
    assert_is(viewer.layers["a picked"], ROD)
    QTest.keyClick(canvas(viewer), Qt.Key.Key_Escape)
    settle(panel)
    assert "a picked" not in viewer.layers
    panel.threshold.value = 2
    settle(panel)
    point_at(viewer, panel, IN_CUBE)  # where nothing is left to see
    assert panel.workbench.session.pick is None


def test_a_drag_or_a_click_meant_for_another_layer_picks_nothing(viewer, panel, source):
    x, y = pixel_of(viewer, viewer.layers["a filtered"], IN_ROD)
    drag(canvas(viewer), (x - 30, y), (x - 15, y), (x, y))
    settle(panel)
    viewer.add_points(ndim=3, units="mm")
    point_at(viewer, panel, IN_ROD)
    assert panel.workbench.session.pick is None


def test_outlines_hold_whatever_lambda_is_and_can_be_undone(viewer, panel, source):
    page, marks = (
        panel.workbench.pages.widgets["Marks"].inspector,
        panel.workbench.pages.widgets["Marks"].marks,
    )
    plain = settle(panel)
    for voxel, button in (IN_CUBE, page.keep), (IN_ROD, page.remove):
        point_at(viewer, panel, voxel)
        click(button)
    for rule in RULES:
        for threshold in 0.01, 1000:
            use(panel, "non_compactness", threshold, rule)
            result = settle(panel)
            lost = 10 if (rule, threshold) == ("subtractive", 1000) else 0
            np.testing.assert_array_equal(result[CUBE], source.data[CUBE] - lost)
            assert (result[ROD] == (10 if threshold < 1 else 0)).all()

    use(panel, "non_compactness", 2, "subtractive")
    panel.connectivity.value = 26
    assert (settle(panel)[IN_ROD], settle(panel)[IN_CUBE]) == (0, 80)
    click(marks.delete)
    assert (settle(panel)[IN_ROD], settle(panel)[IN_CUBE]) == (90, 80)
    QTest.keyClick(canvas(viewer), Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert (settle(panel)[IN_ROD], settle(panel)[IN_CUBE]) == (0, 80)
    click(marks.delete)
    click(marks.delete)
    assert_shows(panel, plain)
    assert not marks.delete.isEnabled()


def test_set_lambda_from_a_structure(viewer, panel, source):
    use(panel, "volume", 1)
    point_at(viewer, panel, IN_CUBE)
    click(panel.workbench.pages.widgets["Marks"].inspector.set_threshold)
    assert panel.threshold.value == 1020
    expected = np.minimum(source.data, 10)
    expected[CUBE] = 90
    assert_shows(panel, expected)


def test_deleting_every_layer_at_once_with_overlays_on(viewer, panel, source):
    panel.workbench.session.colour_by, panel.workbench.session.show_removed = "area", True
    point_at(viewer, panel, IN_ROD)
    assert [layer.name for layer in viewer.layers] == [
        "a",
        "a filtered",
        "a coloured",
        "a removed",
        "a picked",
    ]
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    settle(panel)
    assert len(viewer.layers) == 0


def test_filtered_labels_can_be_clicked_and_recoloured(viewer, panel):
    source = viewer.add_labels(scene() // 90)
    settle(panel)
    use(panel, "area", 2)
    settle(panel)
    result = panel.workbench.outputs.layers()["filtered"]
    click(turn_to(panel, "View").colour_tables["viridis"])
    assert result.colormap.name == "viridis"
    source.visible, result.visible, viewer.dims.ndisplay = True, False, 3
    drag(canvas(viewer), pixel_of(viewer, result, (10, 24, 12)))
    settle(panel)
    assert panel.workbench.session.pick.mask()[10, 24, 12]
