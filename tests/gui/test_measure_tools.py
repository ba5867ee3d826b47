"""The Tools page: each operation on any layer."""

import threading

import numpy as np
import pytest
from gui.panel_tools import choose, click, settle, turn_to, type_into, use, wait_until
from gui.table_tools import shown
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.widgets.measure import operations

SPACING = (2.0, 0.5, 0.25)
CUBE = np.s_[1:4, 2:14, 4:28]  # 6 mm each way
ROD = np.s_[6:7, 3:6, 0:40]


@pytest.fixture
def whole(viewer):
    return viewer.window.add_plugin_dock_widget("napari-maxtree", "Segment and measure")[1]


@pytest.fixture
def panel(whole):
    return turn_to(whole, "Tools")


@pytest.fixture
def scan(viewer):
    image = np.full((8, 16, 40), 10, np.uint8)
    image[CUBE], image[ROD] = 100, 200
    return viewer.add_image(image, name="<b>scan", scale=SPACING, translate=(5, -3, 1), units="mm")


def finish(panel):
    wait_until(lambda: not panel.worker.busy)


def run(panel, operation=None):
    if operation:
        choose(panel.form.operation, operation)
    click(panel.run)
    finish(panel)


def test_each_operation_equals_its_function(viewer, panel):
    image = np.random.default_rng(13).integers(0, 6, (12, 14), np.uint8)
    viewer.add_image(image, name="a", scale=(2, 3))
    markers = viewer.add_labels((image == 0) * np.arange(14), name="seeds")
    form = panel.form
    choose(form.connectivity, 8)

    type_into(form.threshold, "0.5")
    run(panel, "distance")
    expected = ndimage.distance_transform_edt(image, (2, 3))
    np.testing.assert_allclose(viewer.layers["a distance"].data, expected, rtol=1e-7)

    form.background.value = False
    run(panel, "components")
    np.testing.assert_array_equal(
        viewer.layers["a components"].data, mt.label(image, 8, zero_is_background=False)
    )

    form.method.value, form.markers.value, form.lines.value = "immersion", markers, False
    run(panel, "watershed")
    expected = mt.watershed(image, 8, "immersion", markers.data, lines=False)
    np.testing.assert_array_equal(viewer.layers["a watershed"].data, expected)

    run(panel, "topological")
    np.testing.assert_array_equal(
        viewer.layers["a topological watershed"].data, mt.topological_watershed(image, 8)
    )

    assert len(viewer.layers) == 6


def test_a_result_is_replaced_unless_it_was_edited(viewer, panel, scan):
    run(panel, "components")
    click(panel.form.background)
    run(panel)
    [_, labels] = viewer.layers
    assert labels.data.max() == 3
    labels.paint((0, 0, 0), 9)
    run(panel)
    assert (len(viewer.layers), labels.data.max(), labels.visible) == (3, 9, False)
    viewer.layers.clear()
    assert not panel.run.isEnabled()
    assert not panel.measure.isEnabled()


def test_the_labels_go_on_to_the_objects_page_with_the_scans_intensities(viewer, whole, panel, scan):
    run(panel, "components")
    labels = viewer.layers[-1]
    click(panel.measure)
    settle(whole)
    page = whole.workbench.pages.widgets["Objects"]
    assert (page.isVisible(), page.output.layer, len(viewer.layers)) == (True, labels, 2)
    assert sorted(zip(shown(page.tab)["Voxels"], shown(page.tab)["Mean intensity"], strict=True)) == [
        ("120", "200"),
        ("4136", "10"),
        ("864", "100"),
    ]


def test_the_time_point_on_show_is_worked_on(viewer, panel):
    film = np.zeros((3, 4, 6, 6), np.uint8)
    film[2, 3, 1:3, 1:3] = 5
    viewer.add_labels(film, name="film")
    viewer.dims.set_point(0, 2)
    run(panel, "components")
    np.testing.assert_array_equal(viewer.layers["film components [2]"].data, film[2] > 0)


def test_it_takes_up_the_filtered_layer(viewer, panel, scan):
    filtering = viewer.window.add_plugin_dock_widget("napari-maxtree", "Max-tree filter")[1]
    settle(filtering)
    use(filtering, "non_compactness", 0.8, "subtractive")
    result = settle(filtering)
    panel.run.click()
    finish(panel)
    np.testing.assert_array_equal(viewer.layers["<b>scan filtered components"].data, mt.label(result))


def test_a_run_can_be_cancelled(viewer, whole, panel, scan, monkeypatch):
    stopped = threading.Event()

    def held_up(*arguments, cancel, **_):
        cancel.wait(120)
        with pytest.raises(mt.Cancelled):
            mt.label(*arguments, cancel=cancel)
        stopped.set()
        raise mt.Cancelled

    monkeypatch.setattr(operations, "label", held_up)
    choose(panel.form.operation, "components")
    click(panel.run)
    wait_until(whole.workbench.footer.progress[panel].isVisible)
    click(whole.workbench.footer.progress[panel].cancel)
    wait_until(stopped.is_set)
    assert list(viewer.layers) == [scan]


def test_bad_input_is_explained(viewer, whole, panel):
    colour = viewer.add_image(np.zeros((40, 40, 3), np.uint8), rgb=True, name="photo")
    run(panel)
    assert whole.workbench.footer.message.text().startswith("photo is a colour image")
    viewer.layers.remove(colour)
    viewer.add_image(np.full((4, 4), 0.5))
    panel.form.threshold.value = 0
    run(panel, "distance")
    assert "no background" in whole.workbench.footer.message.text()
    assert len(viewer.layers) == 1


def test_labels_that_the_user_selects_are_worked_on(viewer, panel, scan):
    run(panel, "components")
    QApplication.processEvents()
    assert panel.form.image.value is scan
    viewer.layers.selection.active = viewer.layers[-1]
    assert panel.form.image.value is viewer.layers[-1]
