"""The Tools page: each operation on any layer."""

import threading

import numpy as np
import pytest
from gui.panel_tools import choose, click, settle, turn_to, type_into, use, wait_until
from gui.table_tools import click_row, saved, shown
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


def test_the_split_follows_its_slider(viewer, panel):
    y, x = np.indices((25, 41))
    discs = np.minimum(np.hypot(y - 12, x - 12), np.hypot(y - 12, x - 28)) <= 10
    viewer.add_image(discs, name="discs", scale=(1e-3, 1e-3))
    run(panel)
    labels = viewer.layers["discs objects"]
    click(panel.form.split)
    finish(panel)
    assert panel.form.depth.enabled
    np.testing.assert_array_equal(labels.data[x != 20], (discs * (1 + (x > 20)))[x != 20])
    assert len(shown(panel.tab)["Label"]) == 2
    for depth in (2, 3, 6):
        panel.form.depth.value = depth
    finish(panel)
    np.testing.assert_array_equal(labels.data, discs)
    assert len(viewer.layers) == 2


def test_the_other_operations(viewer, panel):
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

    choose(form.image, markers)
    run(panel, "labels")
    assert sorted(map(int, shown(panel.tab)["Label"])) == np.unique(markers.data)[1:].tolist()
    assert len(viewer.layers) == 6


def test_a_result_is_replaced_unless_it_was_edited(viewer, panel, scan):
    run(panel)
    type_into(panel.form.threshold, "150")
    run(panel)
    [_, labels] = viewer.layers
    assert labels.data.max() == 1
    labels.paint((0, 0, 0), 9)
    assert "edited" in panel.tab.stale
    run(panel)
    assert labels in viewer.layers
    viewer.layers.clear()
    assert shown(panel.tab) == {}
    assert not panel.run.isEnabled()
    assert not panel.tab.save.isEnabled()


def test_the_time_point_on_show_is_measured(viewer, whole, panel, monkeypatch, tmp_path):
    film = np.zeros((3, 4, 6, 6), np.uint8)
    film[2, 3, 1:3, 1:3] = 5
    viewer.add_labels(film, name="film")
    viewer.dims.set_point(0, 2)
    run(panel, "labels")
    click_row(panel.tab, 0)
    assert viewer.dims.point == (2, 3, 1, 1)
    choose(panel.tab.scope.menu, "all")
    totals = saved(whole, panel.tab.save_totals, tmp_path / "totals.csv", monkeypatch)
    assert [(row["frame"], row["objects"]) for row in totals] == [("T=0", "0"), ("T=1", "0"), ("T=2", "1")]
    run(panel, "objects")
    labels = viewer.layers["film objects [2]"]
    np.testing.assert_array_equal(labels.data, film[2] > 0)
    viewer.dims.set_point(0, 1)
    assert (panel.tab.stale, labels.visible) == ("another time point or channel is shown", False)
    click(panel.tab.again)
    finish(panel)
    assert (panel.tab.stale, panel.tab.line.text()) == ("", "T=1: No objects.")


def test_edited_labels_are_measured_within_the_limits(viewer, whole, panel, scan):
    labels = viewer.add_labels(scan.data // 100 * 7, name="mine", scale=SPACING)
    choose(panel.form.image, labels)
    choose(panel.form.operation, "labels")
    click(panel.form.limited)
    choose(turn_to(whole, "Objects").form.border, "drop")
    run(turn_to(whole, "Tools"))
    assert shown(panel.tab)["Label"] == ["7"]
    labels.fill((2, 8, 16), 3)
    assert panel.tab.stale == "mine has changed"
    click(panel.tab.again)
    finish(panel)
    assert (panel.tab.stale, shown(panel.tab)["Label"], labels.data.max()) == ("", ["7", "3"], 14)
    click(whole.undo)
    assert panel.tab.stale == "the limits have changed"


def test_it_takes_up_the_filtered_layer_and_its_sources_intensities(viewer, panel, scan):
    filtering = viewer.window.add_plugin_dock_widget("napari-maxtree", "Max-tree filter")[1]
    settle(filtering)
    use(filtering, "non_compactness", 0.8, "subtractive")
    settle(filtering)
    panel.run.click()
    finish(panel)
    assert viewer.layers[-1].name == "<b>scan filtered objects"
    assert (shown(panel.tab)["Voxels"], shown(panel.tab)["Mean intensity"]) == (["120"], ["200"])
    assert "filter --attribute non_compactness --threshold 0.8" in panel.tab.report.rows.origin.recipe
    filtering.threshold.value = 0.9
    assert (panel.tab.stale, viewer.layers[-1].visible) == ("the filter has changed", False)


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
    wait_until(whole.progress[panel].isVisible)
    click(whole.progress[panel].cancel)
    wait_until(stopped.is_set)
    assert list(viewer.layers) == [scan]


def test_bad_input_is_explained(viewer, whole, panel):
    colour = viewer.add_image(np.zeros((40, 40, 3), np.uint8), rgb=True, name="photo")
    run(panel)
    assert whole.message.text().startswith("photo is a colour image")
    viewer.layers.remove(colour)
    viewer.add_image(np.full((4, 4), 0.5))
    run(panel, "labels")
    assert "must be whole numbers" in whole.message.text()
    panel.form.threshold.value = 0
    run(panel, "distance")
    assert "no background" in whole.message.text()
    assert len(viewer.layers) == 1
